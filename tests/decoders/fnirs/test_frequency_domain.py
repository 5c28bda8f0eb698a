"""Haemoglobin from amplitude and phase."""

import numpy as np
import pytest
from scipy.signal import butter

import bci
from bci.sensors.probe import probe_of
from decoders.core.settings import DEFAULT_MODULATION_MHZ
from decoders.fnirs.frequency_domain import jacobian
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.probe import pair_unmixing
from decoders.model_file import load_model
from drivers.channels.montage import Montage
from drivers.files import read_recording
from tests.support.builders import boxy_record
from tests.support.cueing import brisk
from tests.support.references.frequency_domain import SFREQ, measured, recovered, worst_error

PROBE = "input,source,detector,wavelength,distance\nA-1,1,1,690,30\nA-2,1,1,830,30\n"


@pytest.mark.parametrize(("distance", "mhz"), [(25, 110.0), (30, DEFAULT_MODULATION_MHZ), (40, DEFAULT_MODULATION_MHZ)])
def test_a_planted_change_of_absorption_is_recovered_within_5_percent(distance, mhz):
    assert worst_error(distance, mhz) < 0.05


def test_the_jacobians_phase_agrees_with_the_other_model():
    """The amplitude outweighs the phase in the inverse, so an error in this would not show there."""
    before, after = measured(np.array([[0, 0], [0.1, 0.1]]), 30)
    slopes = jacobian(30, 690, DEFAULT_MODULATION_MHZ)
    assert np.radians(after[2] - before[2]) / np.log(before[0] / after[0]) == pytest.approx(slopes[1] / slopes[0], 0.05)


@pytest.mark.parametrize("lowest", [0, -180])
def test_phase_that_wraps_causes_no_jump(lowest):
    samples = measured(np.outer(np.sin(np.arange(100) / 5), [2, -0.5]), 30)
    wrapped = samples.copy()
    wrapped[:, 2:] = (samples[:, 2:] - samples[:, 2:].mean(axis=0)) % 360 + lowest
    assert (np.abs(np.diff(wrapped[:, 2:], axis=0)) > 350).sum(axis=0).min() > 4
    np.testing.assert_allclose(recovered(wrapped, 30), recovered(samples, 30), atol=1e-9)


@pytest.mark.slow
def test_a_boxy_record_is_decoded_live_and_again_from_the_recording(tmp_path):
    rng = np.random.default_rng(0)
    onsets = ((np.arange(12) * 20 + 8) * SFREQ).astype(int)
    labels = rng.permutation(12) % 2
    codes = np.zeros(int(250 * SFREQ), int)
    codes[onsets] = labels + 1
    state = np.zeros(len(codes), int)
    for onset, label in zip(onsets, labels, strict=True):
        state[onset + 25 : onset + 140] = label + 1
    samples = measured(np.array([[0, 0], [1, -0.3], [-1, 0.3]]), 30)[state] * [1e9, 1e9, 1, 1]
    samples *= rng.normal(1, 1e-3, samples.shape)
    amplitude = samples[:, :2]
    phase = (samples[:, 2:] - samples[0, 2:]) % 360
    record = tmp_path / "run.txt"
    record.write_text(boxy_record(np.stack((3 * amplitude, amplitude, phase), 2)[:, None], codes))
    montage = tmp_path / "probe.csv"
    montage.write_text(PROBE)
    model = bci.train(record, "1,2", tmp_path / "m", montage=montage, frequency_domain=True)["model"]
    assert load_model(tmp_path / "m").branches[0].channels[1:3] == ("S1_D1 830", "S1_D1 690 phase")
    live = bci.decode(model, f"boxy:{record}", montage=montage, speed=100, record=tmp_path / "live.xdf")
    assert live["n_trials"] >= 2 and live["accuracy"] == 1
    assert bci.replay(tmp_path / "live.xdf", model, verify=True)["n_mismatches"] == 0


def through_the_front_end(path, lasers, folder, mhz):
    montage = folder / "probe.csv"
    montage.write_text(PROBE.replace("A-1", f"A-{lasers[0]}").replace("A-2", f"A-{lasers[1]}"))
    recorded = read_recording(path, [Montage(montage)]).streams[0]
    (pair,), (group,) = probe_of(recorded.info)
    names = [channel.name for channel in group]
    if mhz:
        names += [f"{name} phase" for name in names]
    all_names = [channel.name for channel in recorded.info.channels]
    picks = np.array([[all_names.index(name) for name in names]])
    sos = butter(2, 2, fs=recorded.info.sfreq, output="sos")
    unmix = pair_unmixing(pair, {}, mhz)[None]
    stream = HaemoglobinStream(picks, unmix, True, sos, recorded.info.sfreq, n_phases=len(names) - 2)
    return stream.process(recorded.samples, recorded.timestamps)


def test_a_real_boxy_file_runs_through_and_moves_with_its_amplitude_alone(data, tmp_path):
    """It lasts three seconds, and says nothing of its probe. Under any probe, the two methods must move together."""
    (path,) = data.glob("formats-mne-testing/BOXY/*/*_0_40_*.txt")
    both, alone = (through_the_front_end(path, (9, 10), tmp_path, mhz) for mhz in (DEFAULT_MODULATION_MHZ, None))
    assert (
        both.usable.all() and np.corrcoef(both.values[:, :, 0].T, alone.values[:, :, 0].T)[[0, 1], [2, 3]].min() > 0.9
    )


def test_the_random_phase_of_real_channels_in_the_dark_is_not_taken_for_haemoglobin(data, tmp_path):
    (path,) = data.glob("formats-mne-testing/BOXY/*/*_triggers_parsed.txt")
    assert through_the_front_end(path, (1, 2), tmp_path, DEFAULT_MODULATION_MHZ).usable.mean() < 0.25


@pytest.mark.slow
def test_a_simulated_session_records_phase_and_decodes_it(tmp_path, hybrid):
    decoder = {"classes": "left,right", "modality": "fnirs", "fnirs_window": [4, 9], "frequency_domain": True}
    settings = brisk(12, 4, decoder=decoder)
    settings["routines"]["imagery"]["seconds"], settings["routines"]["rest"] = 6, {"seconds": 14, "marker": "rest"}
    for loop in settings["loops"]:
        loop |= {"routines": ["imagery", "rest"], "before": "rest", "max_repeats": 2}
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)
    phases = read_recording(result["recording"]).streams[1].samples[:, 40:]
    assert np.abs(np.diff(phases, axis=0)).max() > 350 and (result["n_trials"], result["auc"]) == (4, 1)
    with pytest.raises(bci.InputError, match="phase"):
        bci.replay(hybrid.test, result["model"])
    with pytest.raises(bci.InputError, match="needs each channel's phase"):
        bci.evaluate(hybrid.calibration, "left,right", frequency_domain=True)
