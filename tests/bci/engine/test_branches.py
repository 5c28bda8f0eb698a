"""Models with more branches than one for each modality, some of them a user's own."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.offline.player import Step, play, run_steps
from bci.offline.prefetch import play_ahead
from decoders.designs import BRANCH_DESIGNS, BranchDesign, ClassifierDesign
from decoders.model_file import load_model, model_bytes
from drivers.core.recording import Stream
from drivers.files import read_recording
from tests.support.builders import (
    Page,
    copied,
    decisions,
    eeg_stream,
    engine_for,
    finals,
    marker_stream,
    planted,
    random_cuts,
    reloaded,
    rows,
    trained,
    write_xdf,
)
from tests.support.references.branch_designs import DESIGNS, binned_means, fit_centroids, line_length

SFREQ = 128.0


@pytest.fixture(scope="module", autouse=True)
def designs():
    BRANCH_DESIGNS.update(DESIGNS)
    yield
    for name in DESIGNS:
        del BRANCH_DESIGNS[name]


def with_evoked_wave(streams, microvolts):
    """Adds a wave to the first EEG channel 0.3 s after each cue, of opposite sign for the two classes."""
    eeg, *_, cues = streams = copied(streams)
    for label, onset in zip(cues.samples[:, 0], cues.timestamps, strict=True):
        sign = {"left": 1, "a": 1, "right": -1, "b": -1}.get(label, 0)
        eeg.samples[:, 0] += sign * microvolts * np.exp(-(((eeg.timestamps - onset - 0.3) / 0.08) ** 2))
    return streams


def evoked(seed, n_trials=120, interval=0.31):
    """White EEG with a cue so often that the epochs overlap, at times between the samples."""
    rng = np.random.default_rng(seed)
    onsets = 2 + interval * np.arange(n_trials) + rng.uniform(0, 0.02, n_trials)
    samples = 10 * rng.standard_normal((int((onsets[-1] + 3) * SFREQ), 4))
    return with_evoked_wave([eeg_stream(samples, SFREQ), marker_stream(rng.choice(["a", "b"], n_trials), onsets)], 25)


@pytest.fixture(scope="module")
def locked():
    """A model whose only branch locks epochs to markers."""
    return trained(evoked(0), "a,b", decoder="bins")


@pytest.fixture(scope="module")
def four_of_one_stream():
    """Three sliding branches and a locked one, with hops of two lengths. The linear ones learn."""
    streams = with_evoked_wave(planted(gain=0.7), 25)
    model = trained(streams, "a,b", decoder="csp,+band-power,+line-length,+bins", adapt="labels")
    first, second, sliding, epochs = model.branches
    epochs = replace(epochs, front=replace(epochs.front, hop=5), span=replace(epochs.span, hop=5 / SFREQ))
    return replace(model, branches=(first, second, sliding, epochs))


@pytest.mark.slow
def test_a_third_branch_is_trained_fused_decoded_live_and_replayed_through_public_names(hybrid, tmp_path):
    calibration = with_evoked_wave(read_recording(hybrid.calibration).streams, 150)
    calibration = write_xdf(tmp_path / "calibration.xdf", calibration)
    test = write_xdf(tmp_path / "test.xdf", with_evoked_wave(hybrid.streams, 150))
    model = tmp_path / "three.model"

    training = bci.train(calibration, "left,right", model, decoder="+bins")
    assert list(training["held_out"]["modalities"]) == ["eeg", "bins", "fnirs"]

    outcomes = []
    replayed = bci.replay(test, model, decisions=tmp_path / "all.csv", on_decision=lambda d: outcomes.append(d))
    outcomes = [decision for decision in outcomes if decision.final]
    assert replayed["accuracy"] == replayed["modalities"]["bins"]["accuracy"] == 1
    with (tmp_path / "all.csv").open() as table:
        assert "bins_left" in next(csv.reader(table))

    def log_odds(probabilities):
        return np.log(probabilities["left"] / probabilities["right"])

    branches = np.array([[log_odds(alone) for alone in decision.modalities.values()] for decision in outcomes])
    fused = np.array([log_odds(decision.probabilities) for decision in outcomes])
    weights = np.linalg.lstsq(branches, fused)[0]
    np.testing.assert_allclose(branches @ weights, fused)
    assert branches.shape == (6, 3) and weights.min() > 0.01

    live = bci.decode(model, f"file:{test}", speed=50, duration=45, record=tmp_path / "live.xdf")
    again = bci.replay(tmp_path / "live.xdf", model, verify=True, exact=True)
    assert (again["n_mismatches"], again["largest_difference"]) == (0, 0)
    assert again["modalities"] == live["modalities"] and live["n_trials"] >= 2


def test_overlapping_epochs_are_locked_to_their_markers_at_the_sample(locked, monkeypatch):
    eeg, cues = streams = evoked(1)
    seen = []

    def spying(epoch, sfreq, parameters):
        seen.append(epoch)
        return binned_means(epoch, sfreq, parameters)

    monkeypatch.setitem(BRANCH_DESIGNS, "bins", replace(DESIGNS["bins"], features=spying))
    results = finals(locked, streams)
    starts = np.round((cues.timestamps - 0.05) * SFREQ).astype(int)
    np.testing.assert_array_equal(seen, [eeg.samples[start : start + 77].T for start in starts])
    assert np.mean([decision.label == decision.cue for decision in results]) > 0.9
    delays = [decision.time - decision.onset for decision in results]
    assert min(delays) > 0.53 and max(delays) < 0.55 + 1 / 16


def test_a_locked_branch_gives_no_label_outside_its_trials(locked):
    assert all(decision.label is None for decision in decisions(locked, evoked(1)) if not decision.final)


@pytest.mark.slow
def test_shuffled_labels_of_overlapping_epochs_give_chance(tmp_path):
    eeg, cues = evoked(2, 200)
    shuffled = marker_stream(np.random.default_rng(0).permutation(cues.samples[:, 0]), cues.timestamps)
    assert bci.evaluate(write_xdf(tmp_path / "true.xdf", [eeg, cues]), "a,b", decoder="bins")["auc"] > 0.95
    assert 0.35 < bci.evaluate(write_xdf(tmp_path / "not.xdf", [eeg, shuffled]), "a,b", decoder="bins")["auc"] < 0.62


@pytest.mark.parametrize(("delay", "is_in_time"), [(3, True), (55, True), (65, False)])
def test_a_late_marker_gets_the_same_epoch_or_none(locked, delay, is_in_time):
    eeg, cues = evoked(1, 20, interval=5)
    cues = rows(cues, slice(3))
    steps = [
        Step(time, "hop", {"eeg": 8 * hop, "markers": int((cues.timestamps <= time - delay).sum())})
        for hop, time in enumerate(eeg.timestamps[7::8], 1)
    ]
    late = [d for step in run_steps(engine_for(locked, [eeg, cues]), [eeg, cues], steps) for d in step if d.final]
    if is_in_time:
        assert [d.probabilities for d in late] == [d.probabilities for d in finals(locked, [eeg, cues])]
    else:
        assert [(d.label, d.flags) for d in late] == [(None, ("eeg:gap",))] * 3


def spoilt(eeg, fault, during):
    if fault == "lost":
        return rows(eeg, ~during)
    if fault == "break":
        return replace(eeg, breaks=(int(np.argmax(during)),))
    railing = np.minimum(np.tile([100.0, 0.0], during.sum())[: during.sum()], 60)
    samples = eeg.samples.copy()
    samples[during, 1] = {"flat": 3.0, "nan": np.nan, "rail": railing, "huge": 1e300}.get(fault, 0)
    if fault == "wild":
        samples[during] = 1e4 * np.random.default_rng(0).uniform(1, 2, samples[during].shape)
    return Stream(eeg.info, samples, eeg.timestamps)


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        ("flat", "flat"),
        ("nan", "non-finite"),
        ("huge", "non-finite"),
        ("rail", "saturated"),
        ("wild", "out-of-range"),
        ("lost", "gap"),
        ("break", "gap"),
    ],
)
def test_a_spoilt_epoch_is_an_abstention_with_its_reason(locked, fault, flag):
    eeg, cues = evoked(1, 3, interval=5)
    during = (eeg.timestamps > cues.timestamps[1] + 0.1) & (eeg.timestamps < cues.timestamps[1] + 0.4)
    results = finals(locked, [spoilt(eeg, fault, during), cues])
    assert [d.label for d in results] == [results[0].cue, None, results[2].cue]
    assert results[1].flags == (f"eeg:{flag}",)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_branches_of_one_stream_do_not_depend_on_its_chunks(four_of_one_stream, seed):
    eeg, cues = streams = with_evoked_wave(planted(16, seed=1, gain=0.7), 25)

    def run(cuts):
        engine = engine_for(four_of_one_stream, streams)
        engine.feed("markers", cues.samples, cues.timestamps)
        return [d for cut in cuts for d in engine.feed("eeg", eeg.samples[cut], eeg.timestamps[cut])]

    whole = run([slice(None)])
    assert [len(decision.modalities) for decision in whole if decision.final] == [4] * 16
    assert run(random_cuts(np.random.default_rng(seed), len(eeg.timestamps), 900)) == whole


@pytest.mark.slow
def test_several_branches_are_causal_survive_saving_and_can_be_worked_ahead(four_of_one_stream, tmp_path):
    streams = planted(6, seed=1)
    whole = decisions(four_of_one_stream, streams)
    assert decisions(reloaded(four_of_one_stream, tmp_path), streams) == whole
    assert list(play_ahead(engine_for(four_of_one_stream, streams), streams)) == list(
        play(engine_for(four_of_one_stream, streams), streams)
    )
    streams[0].samples[8 * 200 :] *= 1.1
    changed = decisions(four_of_one_stream, streams)
    assert changed[:200] == whole[:200] and changed[200:] != whole[200:]


def test_after_a_clock_jumps_back_no_branch_uses_the_signal_from_before(four_of_one_stream):
    eeg, cues = streams = planted(6, seed=1)
    engine = engine_for(four_of_one_stream, streams)
    engine.feed("eeg", eeg.samples[:2564], eeg.timestamps[:2564])
    engine.feed("eeg", eeg.samples[2564:2568], eeg.timestamps[2564:2568] - 10)
    engine.feed("markers", cues.samples[:1], np.array([7.0]))  # in the time that has now passed twice
    results = engine.feed("eeg", eeg.samples[2568:], eeg.timestamps[2568:] - 10)
    assert [decision.modalities for decision in results if decision.final] == [{}]


def test_a_silent_stream_silences_all_its_branches(four_of_one_stream):
    eeg, _ = streams = planted(6, seed=1)
    engine = engine_for(four_of_one_stream, streams)
    assert len(engine.feed("eeg", eeg.samples[:640], eeg.timestamps[:640])[-1].modalities) == 3
    (decision,) = engine.silence(5.1)
    assert decision.label is None
    assert decision.flags == ("eeg:stale", "band-power:stale", "line-length:stale", "bins:stale")


@pytest.mark.slow
def test_a_branch_that_repeats_another_adds_no_confidence(monkeypatch):
    monkeypatch.setitem(BRANCH_DESIGNS, "twin", DESIGNS["bins"])
    monkeypatch.setitem(BRANCH_DESIGNS, "triplet", DESIGNS["bins"])
    eeg, cues = evoked(3, 300)
    eeg.samples[:] += 35 * np.random.default_rng(0).standard_normal(eeg.samples.shape)
    model = trained([eeg, cues], "a,b", decoder="bins,+twin,+triplet")
    assert sum(branch.weight for branch in model.branches) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("fusion", ["stacking", "concatenation"])
def test_the_fnirs_can_feed_several_branches_too(hybrid, fusion, tmp_path):
    streams = read_recording(hybrid.calibration).streams[1:]
    model = reloaded(trained(streams, decoder="+hbt-area,+slow-bins", fusion=fusion), tmp_path)
    results = finals(model, hybrid.streams[1:])
    assert all(list(decision.modalities) == ["fnirs", "hbt-area", "slow-bins"] for decision in results)
    assert sum(decision.label == decision.cue for decision in results) >= 5


@pytest.mark.slow
def test_the_report_and_the_summary_name_every_branch(cli, tmp_path, single_trees):
    recording = write_xdf(tmp_path / "run.xdf", with_evoked_wave(planted(), 25))
    options = ("--classes", "a,b", "--decoder", "band-power,+bins", "--report", tmp_path / "report.html")
    assert "bins alone" in cli("evaluate", recording, *options).out
    assert all(words in Page(tmp_path / "report.html").text for words in ("bins alone", "EEG: bins, -0.05 to 0.55 s"))


def test_an_installed_design_is_found_and_a_missing_one_is_named(tmp_path, monkeypatch):
    metadata = tmp_path / "site" / "waves-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: waves\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[hybrid_bci.decoders]\nwaves = waves_design:DESIGN\n")
    (tmp_path / "site" / "waves_design.py").write_text(
        "from tests.support.references.branch_designs import DESIGNS\nDESIGN = DESIGNS['bins']\n"
    )
    recording = write_xdf(tmp_path / "run.xdf", evoked(0, 40))
    with monkeypatch.context() as installed:
        installed.syspath_prepend(tmp_path / "site")
        bci.train(recording, "a,b", tmp_path / "waves.model", decoder="waves")
        assert load_model(tmp_path / "waves.model").branches[0].front.design == "waves"
    with pytest.raises(bci.InputError, match="'waves' is not installed") as refusal:
        bci.replay(recording, tmp_path / "waves.model")
    assert "damaged" not in str(refusal.value)


@pytest.mark.slow
def test_a_design_that_fails_live_ends_the_work_by_name_and_costs_no_sample(four_of_one_stream, tmp_path, monkeypatch):
    calls = itertools.count()

    def failing_once(epoch, sfreq, parameters):
        return 1 / 0 if next(calls) == 100 else line_length(epoch, sfreq, parameters)

    monkeypatch.setitem(BRANCH_DESIGNS, "line-length", replace(DESIGNS["line-length"], features=failing_once))
    streams = planted(6, seed=1)
    model = tmp_path / "four.model"
    model.write_bytes(model_bytes(four_of_one_stream))
    with pytest.raises(bci.InputError, match="'line-length' failed: ZeroDivisionError"):
        bci.decode(model, f"file:{write_xdf(tmp_path / 'run.xdf', streams)}", speed=50, record=tmp_path / "live.xdf")
    recorded = read_recording(tmp_path / "live.xdf").streams[0].samples
    assert len(recorded) >= 8 * 108 and np.array_equal(recorded, streams[0].samples[: len(recorded)])
    assert bci.replay(tmp_path / "live.xdf", model, verify=True, exact=True)["n_mismatches"] == 0


def design(**changes):
    return replace(DESIGNS["bins"], **changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (design(features=lambda epoch, *_: 1 / 0), "'bad' failed: ZeroDivisionError"),
        (design(features=lambda epoch, *_: epoch), "must be a row"),
        (design(features=lambda epoch, *_: np.full(3, np.nan)), "Too few trials have a whole bad window"),
        (design(features=lambda epoch, *_: epoch[0, epoch[0] > 0]), "features, and"),
        (design(fit=lambda *_: {"model": object()}), "'model' is no float array"),
        (design(fit=lambda *_: {"picks": np.arange(2)}), "'picks' is no float array"),
        (design(fit=lambda *_: {"../x": 1.0}), "plain word"),
        (design(classifier=ClassifierDesign(fit=fit_centroids, score=lambda *_: 0.5)), r"of shape \(2,\)"),
        (design(classifier="forest"), "its classifier must be"),
        (design(modality="meg"), "its modality must be"),
        (design(modality="fnirs"), "none is decoded"),
        (design(window=(-5, 1)), "its window must lie"),
        (design(window=(0, 0.4), seconds=0.4), "has no room"),
        (BranchDesign, "no BranchDesign"),
    ],
)
def test_a_faulty_design_is_refused_by_name(bad, message, monkeypatch, tmp_path):
    monkeypatch.setitem(BRANCH_DESIGNS, "bad", bad)
    recording = write_xdf(tmp_path / "run.xdf", evoked(0, 40))
    with pytest.raises(bci.InputError, match=message):
        bci.train(recording, "a,b", tmp_path / "m", decoder="bins,+bad")
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decoder": "csp,bins"}, r"write '\+bins' to fuse both"),
        ({"decoder": "+auto"}, "cannot be added"),
        ({"decoder": "csp,+csp"}, "named twice"),
        ({"decoder": "+binz"}, "Did you mean 'bins'"),
        ({"decoder": "+fused"}, "cannot name a branch"),
        ({"decoder": "bins", "reference": "average"}, "`reference` is for the built-in decoders"),
    ],
)
def test_a_wrong_choice_of_branches_is_refused(options, message, monkeypatch, tmp_path):
    monkeypatch.setitem(BRANCH_DESIGNS, "fused", DESIGNS["bins"])
    with pytest.raises(bci.InputError, match=message):
        bci.train(write_xdf(tmp_path / "run.xdf", evoked(0, 40)), "a,b", tmp_path / "m", **options)
