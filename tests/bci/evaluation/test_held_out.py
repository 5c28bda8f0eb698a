"""A fold's decisions are those of the plain engine replaying its model, and that model knows no held-out trial."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bci
from bci.engine.core import Engine
from bci.evaluation.cross_validation import cross_validate, make_splits, run_folds
from bci.evaluation.held_out import follow
from bci.offline.player import play
from decoders.eeg.riemann.front import TangentExtractor
from decoders.model_file import model_bytes
from tests.support.builders import copied, dataset, fit, method, planted, rows, simulate, write_xdf


@cache
def _hybrid():
    return simulate(16, seed=1)


def _onsets(streams):
    cues = streams[-1]
    return cues.timestamps[np.isin(cues.samples[:, 0], ("left", "right", "a", "b"))]


def _without(stream, start, end):
    return rows(stream, (stream.timestamps < start) | (stream.timestamps > end))


def _clean():
    return planted(18, n_channels=10)


def _overlapping():
    eeg, cues = planted(30, n_channels=10)
    return [eeg, replace(cues, timestamps=2 + 0.5 * cues.timestamps)]


def _faulty():
    """Gaps over the end of a trial and over a whole one, a break, a loud stretch, and an electrode that goes flat."""
    eeg, cues = planted(24, n_channels=10)
    onsets = cues.timestamps
    eeg.samples[int(128 * onsets[17]) : int(128 * onsets[19]), 4] = 1.0
    eeg.samples[int(128 * (onsets[5] + 4)) : int(128 * onsets[6])] *= 3
    eeg = _without(_without(eeg, onsets[9] + 3, onsets[9] + 4.5), onsets[21] - 1, onsets[21] + 4)
    return [replace(eeg, breaks=(int(128 * (onsets[7] + 4.2)),)), cues]


def _failing_electrode():
    """It fails amid the held-out trials of the last fold but one, and the guard has nothing to do before."""
    eeg, cues = planted(24, n_channels=10)
    eeg.samples[int(128 * (cues.timestamps[17] + 2)) :, 4] = np.nan
    return [eeg, cues]


def _hybrid_with_gaps():
    eeg, fnirs, cues = copied(_hybrid())
    onsets = _onsets([cues])
    eeg.samples[np.searchsorted(eeg.timestamps, onsets[14] + 5) :, 14] = np.nan
    return [_without(eeg, onsets[12] + 5, onsets[12] + 8), _without(fnirs, onsets[15] - 3, onsets[15] + 2), cues]


CASES = {
    "clean": (_clean, {}),
    "overlapping": (_overlapping, {}),
    "faulty": (_faulty, {}),
    "failing electrode": (_failing_electrode, {}),
    "two branches": (_faulty, {"decoder": "csp,+tangent"}),
    "stops early": (_clean, {"stop_at": 0.7}),
    "learns": (_clean, {"adapt": "labels"}),
    "hybrid": (_hybrid_with_gaps, {}),
}


def _replayed(data, model, *, cued=True):
    recording = data.recordings[0]
    inputs = {role: index for role, index in data.inputs[0].items() if cued or role in ("eeg", "fnirs")}
    return list(play(Engine(model, recording.infos, inputs), recording.streams))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_folds_decisions_are_those_of_a_replay(case):
    make, options = CASES[case]
    data = dataset(make(), classes="left,right" if case == "hybrid" else "a,b", settings=method(**options))
    splits = make_splits(data)
    chosen = (0, 2, 4, 5) if case == "faulty" else (-2, -1)
    for fold in run_folds(data, [splits[index] for index in chosen], [], lambda: None):
        assert model_bytes(fold.model) == model_bytes(fit(data, fold.train))
        onsets = data.trials.onsets[fold.test]
        replayed = _replayed(data, fold.model)
        expected = [[decision for decision in replayed if decision.onset == onset] for onset in onsets]
        assert fold.finals == [decisions[-1] for decisions in expected]

        followed = follow(data, fold.model, 0, fold.test, (-1.0, 5.0))
        assert followed.trials == expected
        uncued = _replayed(data, fold.model, cued=False)
        first = max(index for index, decision in enumerate(uncued) if decision.time <= onsets[0] - 1)
        shown = [decision for decision in uncued[first:] if decision.time <= onsets[-1] + 5]
        windows = {decision.time: (decision.modalities, decision.flags) for decision in followed.windows}
        assert all(windows[decision.time] == (decision.modalities, decision.flags) for decision in shown)


@pytest.mark.slow
def test_a_clean_signal_is_decoded_once_a_fold(monkeypatch):
    n_samples = []
    for name in ("process", "pass_over"):

        def counted(extractor, samples, timestamps, real=getattr(TangentExtractor, name)):  # noqa: B008
            n_samples.append(len(timestamps))
            return real(extractor, samples, timestamps)

        monkeypatch.setattr(TangentExtractor, name, counted)
    eeg, cues = _clean()
    assert cross_validate(dataset([eeg, cues]))["n_trials"] == 18
    assert 5 < sum(n_samples) / len(eeg.timestamps) <= 6


@pytest.mark.slow
def test_an_electrode_that_fails_in_held_out_trials_is_named(tmp_path):
    eeg, cues = planted(24, n_channels=10)
    eeg.samples[int(128 * cues.timestamps[21]) :, 4] = np.nan
    result = bci.evaluate(write_xdf(tmp_path / "run.xdf", [eeg, cues]), "a,b")
    assert "Out of use in 3 of the held-out trials: E4 (non-finite)." in result["notes"]
    assert result["n_abstained"] == 0


def test_held_out_trials_leave_no_trace_in_a_folds_model():
    models = []
    for gain in (1, 3):
        eeg, cues = _clean()
        eeg.samples[int(128 * cues.timestamps[15]) :, :5] *= gain
        if gain > 1:
            cues.samples[15:] = np.where(cues.samples[15:] == "a", "b", "a")
        data = dataset([eeg, cues])
        (fold,) = run_folds(data, make_splits(data)[-1:], [], lambda: None)
        models.append(model_bytes(fold.model))
    assert fold.test.tolist() == [15, 16, 17]
    assert models[0] == models[1]
