"""What training makes of phase, and how the commands use it."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bci
from decoders.fnirs.phase.front import PhaseFrontEnd
from decoders.model_file import load_model
from tests.support.builders import boxy_record, dataset, finals, fit, method, reloaded, trained, write_xdf
from tests.support.cueing import brisk
from tests.support.references.two_layers import SFREQ, planted_layers, with_phases, without_channels
from tests.support.simulated import scored

pytestmark = pytest.mark.slow


@cache
def days(seed=0, **settings):
    return planted_layers(30, seed, **settings), planted_layers(40, seed + 100, **settings)


def changed(streams, change):
    return [with_phases(streams[0], change), streams[1]]


def auc(training, test, **options):
    return scored(trained(training, "a,b", **options), test)["auc"]


def training_with_notes(*runs, **options):
    data = dataset(*runs, settings=method(**options))
    notes = list(data.notes)
    return fit(data, notes=notes), " ".join(notes)


def is_phase(channel):
    return channel.type == "phase"


def test_with_a_scalp_signal_amplitude_and_phase_beat_the_amplitude_alone():
    gains = [auc(*days(seed)) - auc(*days(seed), amplitude_only=True) for seed in range(3)]
    assert np.mean(gains) > 0.05


@pytest.mark.parametrize("size", [0.25, 100])
def test_phase_that_is_noise_is_not_used(size):
    training = changed(days()[0], lambda phases: np.random.default_rng(0).normal(180, size, phases.shape))
    model, notes = training_with_notes(training)
    alone = trained(training, "a,b", amplitude_only=True)
    assert finals(model, days()[1]) == finals(alone, days()[1])
    assert ("adds nothing" if size < 1 else "flat, missing or random") in notes


@pytest.mark.parametrize(
    "change",
    [lambda phases: np.radians(phases) - np.pi, lambda phases: (123 - phases) % 360],
    ids=["radians", "a lead"],
)
def test_the_unit_sign_and_offset_of_phase_change_no_decision(change):
    training, test = days()
    expected = finals(trained(training, "a,b"), test)
    got = finals(trained(changed(training, change), "a,b"), changed(test, change))
    for one, other in zip(got, expected, strict=True):
        assert one.probabilities == pytest.approx(other.probabilities, abs=1e-6)


def test_a_response_that_shows_in_the_phase_alone_is_found():
    def planted(seed):
        light, cues = planted_layers(30, seed, response=0, scalp=0.2)
        clear, _ = planted_layers(30, seed, scalp=0)
        phases = clear.samples[:, 8:]
        return [with_phases(light, lambda _: phases), cues]

    assert auc(planted(0), planted(1)) > 0.75


def test_phases_that_are_flat_nan_or_missing_on_some_pairs_leave_the_others_in_use():
    light, cues = days()[0]
    light = with_phases(
        light, lambda phases: np.where(np.arange(8) == 0, 7.0, np.where(np.arange(8) == 3, np.nan, phases))
    )
    light = without_channels(light, lambda channel: channel.name == "S3_D3 690 phase")
    model, notes = training_with_notes([light, cues])
    assert model.branches[0].channels[7:] == ("S4_D4 830", "S4_D4 690 phase", "S4_D4 830 phase")
    assert "random: S1_D1, S2_D2." in notes and "every wavelength: S3_D3." in notes


def test_a_file_without_phase_among_the_runs_leaves_the_amplitude():
    first, second = days()
    model, notes = training_with_notes(first, [without_channels(second[0], is_phase), second[1]])
    assert not isinstance(model.branches[0].front, PhaseFrontEnd) and "amplitude alone" in notes


def test_a_model_with_phase_decodes_a_stream_without_and_says_so():
    training, test = days(scalp=0.3)
    results = finals(trained(training, "a,b"), [without_channels(test[0], is_phase), test[1]])
    expected = finals(trained(training, "a,b", amplitude_only=True), test)
    assert [final.label for final in results] == [final.label for final in expected]
    assert all(final.left_out["S1_D1 phase"] == "absent" for final in results)


def test_the_held_out_trials_do_not_move_the_weights():
    light, cues = days()[0]
    is_held_out = light.timestamps > cues.timestamps[20] - 2
    other = replace(light, samples=np.where(is_held_out[:, None], light.samples[::-1], light.samples))
    fronts = [fit(dataset([stream, cues]), np.arange(20)).branches[0].front for stream in (light, other)]
    assert np.array_equal(fronts[0].phases.weights, fronts[1].phases.weights)


def test_the_thesiss_decoder_has_log_amplitude_and_phase_as_separate_features(tmp_path):
    training, test = days(scalp=0.1)
    model = trained(training, "a,b", decoder="amplitude-phase")
    branch = model.branches[0]
    np.testing.assert_allclose(branch.front.unmix, np.array([np.eye(2) / 30] * 4), atol=1e-12)
    of_amplitudes, of_phases = np.split(branch.classifier.coef[0], 2)
    assert np.count_nonzero(of_amplitudes) == np.count_nonzero(of_phases) == 4  # two filters at two wavelengths
    assert scored(model, test)["auc"] > 0.8 and finals(reloaded(model, tmp_path), test) == finals(model, test)


def test_the_thesiss_decoder_maps_haemoglobin_like_the_others():
    means = []
    for decoder in ("amplitude-phase", "haemoglobin"):
        fitter = dataset(days()[0], settings=method(decoder=decoder)).fitters["fnirs"]
        means.append(fitter.by_pair(np.arange(30), fitter.choose_channels(np.arange(30), []))[1])
    np.testing.assert_allclose(*means, atol=1e-9)


@pytest.mark.parametrize("options", [{"amplitude_only": True}, {"decoder": "amplitude-phase"}])
def test_options_that_contradict_the_inverse_are_refused(options):
    with pytest.raises(ValueError, match="frequency_domain"):
        method(frequency_domain=True, **options)


def test_an_imagents_record_gets_its_phase_decoded_with_no_option_and_verifies(tmp_path):
    light, cues = planted_layers(16, 0)
    amplitudes, phases = np.split(light.samples, 2, axis=1)
    codes = np.zeros(len(amplitudes), int)
    codes[np.rint(cues.timestamps * SFREQ).astype(int)] = np.where(cues.samples[:, 0] == "a", 1, 2)
    signals = np.stack((3000 * amplitudes, 1000 * amplitudes, phases), axis=2)[:, None]
    record = tmp_path / "run.txt"
    record.write_text(boxy_record(signals, codes, sfreq=SFREQ))
    rows = [f"A-{index + 1},{index // 2 + 1},1,{(690, 830)[index % 2]},30" for index in range(8)]
    montage = tmp_path / "probe.csv"
    montage.write_text("\n".join(["input,source,detector,wavelength,distance", *rows]))

    result = bci.train(record, "1,2", tmp_path / "m", montage=montage)
    assert isinstance(load_model(tmp_path / "m").branches[0].front, PhaseFrontEnd)
    assert any("amplitude_only" in note for note in result["notes"])
    live = bci.decode(result["model"], f"boxy:{record}", montage=montage, speed=100, record=tmp_path / "live.xdf")
    assert live["n_trials"] >= 2
    assert bci.replay(tmp_path / "live.xdf", result["model"], verify=True, exact=True)["n_mismatches"] == 0


def test_evaluate_reports_on_phase(tmp_path):
    path = write_xdf(tmp_path / "run.xdf", planted_layers(16, 0, response=2))
    result = bci.evaluate(path, "a,b", report=tmp_path / "report.html")
    assert result["auc"] > 0.7 and "phase is decoded beside the amplitude" in (tmp_path / "report.html").read_text()


def test_a_session_decodes_phase_and_its_recording_verifies(tmp_path):
    decoder = {"classes": "left,right", "modality": "fnirs", "name": "amplitude-phase"}
    settings = brisk(10, 2, decoder=decoder)
    settings["routines"]["imagery"]["seconds"] = 10
    settings["routines"]["rest"] = {"seconds": 12, "marker": "rest"}
    for loop in settings["loops"]:
        loop |= {"routines": ["imagery", "rest"], "before": "rest"}
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)
    assert isinstance(load_model(Path(result["model"])).branches[0].front, PhaseFrontEnd) and result["n_trials"] == 2
    assert bci.replay(result["recording"], result["model"], verify=True, exact=True)["n_mismatches"] == 0


def test_the_features_of_the_test_of_command_following_know_no_label_through_the_phase(tmp_path):
    light, cues = days()[0]
    results = []
    for name, stream in (("both", light), ("amplitude", without_channels(light, is_phase))):
        results.append(bci.assess(write_xdf(tmp_path / f"{name}.xdf", [stream, cues]), "a,b"))
    assert results[0]["p_value"] == results[1]["p_value"] and "phase" not in " ".join(results[0]["notes"])
