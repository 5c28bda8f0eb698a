"""Following drift, learning between trials, and stopping a trial early."""

from dataclasses import replace

import numpy as np
import pytest

import bci
from decoders.core.fusion import softmax
from decoders.core.linear import LinearClassifier
from decoders.core.online_update import Learner, Learning
from tests.support.builders import copied, decisions, engine_for, finals, marker_stream, planted, random_cuts, trained
from tests.support.cueing import brisk, table


def accuracy(results):
    return np.mean([decision.label == decision.cue for decision in results])


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["auto", "csp"])
def test_centring_wins_back_what_a_change_of_gain_costs(decoder):
    training, test = planted(gain=0.6), planted(50, seed=1, gain=0.6)
    test[0].samples[:, :2] *= [0.75, 1.33]
    fixed, following = (
        finals(trained(training, "a,b", decoder=decoder, adapt=how), test) for how in ("none", "centre")
    )
    assert accuracy(fixed[20:]) < 0.75 and accuracy(following[20:]) > 0.95


def test_a_step_of_learning_is_newtons_step_of_bayesian_logistic_regression():
    rng, unit = np.random.default_rng(0), np.ones(4)
    start = LinearClassifier(centre=0 * unit, spread=unit, coef=np.zeros((2, 4)), intercept=np.zeros(2))
    learner, precision = Learner(start, Learning(scale=unit, known=np.zeros((1, 4))), 1.0), np.eye(4)
    for x, label in zip(rng.uniform(-1, 1, (12, 4)), rng.integers(0, 2, 12), strict=True):
        before, believed = learner.classifier.coef[1].copy(), softmax(learner.classifier.on(x[None])[0].tolist())
        learner.learn(x[None], believed, label)
        precision += 2 * believed[0] * believed[1] * np.outer(x, x)
        np.testing.assert_allclose(
            learner.classifier.coef[1] - before, np.linalg.solve(precision, x) * (label - believed[1])
        )
    assert not start.coef.any()


@pytest.fixture(scope="module")
def learner():
    return trained(planted(12), "a,b", adapt="labels")


def test_labels_teach_a_pattern_that_has_moved(learner):
    moved = planted(50, seed=1)
    moved[0].samples[:] = moved[0].samples[:, [2, 3, 0, 1, 4, 5]]
    fixed = replace(learner, branches=(replace(learner.branches[0], learning=None),))
    assert accuracy(finals(learner, moved)[25:]) > 0.9 and accuracy(finals(fixed, moved)[25:]) < 0.75


def test_a_trials_cue_has_no_part_in_its_own_decision(learner):
    eeg, cues = planted(6, seed=1)
    labels = cues.samples[:, 0].tolist()
    labels[3] = "a" if labels[3] == "b" else "b"
    true, false = (finals(learner, [eeg, markers]) for markers in (cues, marker_stream(labels, cues.timestamps)))
    assert [a.probabilities == b.probabilities for a, b in zip(true, false, strict=True)] == [True] * 4 + [False] * 2


def test_nothing_is_learnt_from_a_trial_with_bad_signal(learner):
    streams = planted(3, seed=1)
    streams[0].samples[1000, 0] = np.nan
    other = copied(streams)
    other[1].samples[1] = "a" if other[1].samples[1, 0] == "b" else "b"
    assert finals(learner, streams)[1].flags and finals(learner, streams)[2] == finals(learner, other)[2]


@pytest.mark.parametrize("seed", range(3))
def test_learning_and_early_stops_do_not_depend_on_the_chunks(learner, seed):
    model, (eeg, cues) = replace(learner, stop_at=0.7), planted(8, seed=seed + 1)

    def fed(cuts):
        engine = engine_for(model, [eeg, cues])
        engine.feed("markers", cues.samples, cues.timestamps)
        return [decision for cut in cuts for decision in engine.feed("eeg", eeg.samples[cut], eeg.timestamps[cut])]

    whole = fed([slice(None)])
    assert fed(random_cuts(np.random.default_rng(seed), len(eeg.timestamps))) == whole and any(d.early for d in whole)


def test_a_trial_stops_at_its_first_decision_that_is_sure_enough():
    model, test = trained(planted(), "a,b", stop_at=0.85), planted(8, seed=1)
    test[0].samples[test[0].timestamps > 22] = planted(8, seed=2, gain=1)[0].samples[test[0].timestamps > 22]
    patient = decisions(replace(model, stop_at=None), test)
    for final in finals(model, test):
        in_trial = [decision for decision in patient if decision.trial == final.trial]
        first = next((d for d in in_trial if max(d.probabilities.values()) >= 0.85), in_trial[-1])
        assert (final.time, final.probabilities, final.early) == (first.time, first.probabilities, not first.final)
    assert [final.early for final in finals(model, test)] == [True] * 4 + [False] * 4


@pytest.mark.slow
def test_a_session_that_learns_and_stops_early_is_shorter_and_replays_exactly(tmp_path):
    decoder = {"classes": "left,right", "modality": "eeg", "window": [0.3, 3], "adapt": "labels", "stop_at": 0.8}
    settings = brisk(16, 6, decoder=decoder)
    settings["routines"]["imagery"]["seconds"], settings["routines"]["rest"] = 3.5, {"seconds": 1, "marker": "rest"}
    for loop in settings["loops"]:
        loop["routines"] = ["imagery", "rest"]
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)
    onsets = np.array([float(row["cue_onset"]) for row in table(result["trials"])])
    assert np.diff(onsets[:16]) == pytest.approx(4.5, abs=0.05) and np.diff(onsets[16:]).max() < 3.5
    again = bci.replay(result["recording"], result["model"], verify=True)
    assert (again["n_mismatches"], again["n_trials"], again["accuracy"]) == (0, 6, 1)
    assert bci.train(result["recording"], "left,right", tmp_path / "m", modality="eeg")["n_trials"] == 16


@pytest.mark.slow
def test_a_hybrid_model_that_learns_replays_exactly_with_late_fnirs(hybrid, tmp_path):
    model = bci.train(hybrid.calibration, "left,right", tmp_path / "m", adapt="labels")["model"]
    live = bci.decode(model, "sim?skill=3&fnirs_delay=0.8&drift=1", speed=30, duration=60, record=tmp_path / "a.xdf")
    assert live["n_trials"] >= 2 and bci.replay(tmp_path / "a.xdf", model, verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_cues_that_come_in_runs_teach_noise_nothing(learner):
    cues = marker_stream([*"a" * 15, *"b" * 15] * 2, 2.0 + 5 * np.arange(60))
    results = [accuracy(finals(learner, [planted(60, seed=seed, gain=1)[0], cues])) for seed in range(1, 4)]
    assert np.mean(results) < 0.6
