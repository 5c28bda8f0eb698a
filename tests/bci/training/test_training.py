from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.evaluation.cross_validation import make_splits
from decoders.core.settings import Settings
from decoders.model_file import model_bytes
from tests.support.builders import (
    all_right,
    columns,
    copied,
    dataset,
    finals,
    fit,
    planted,
    simulate,
    trained,
    write_xdf,
)


@pytest.mark.parametrize("classes", ["ab", "abc", "abcd"])
def test_planted_classes_are_found(classes):
    model = fit(dataset(planted(32, classes=classes), classes=",".join(classes)))
    assert all_right(model, planted(12, classes=classes, seed=1))


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "window"), [(2, 128.0, (0.5, 3.5)), (6, 250.0, (1.0, 1.5)), (6, 100.0, (0.0, 4.0))]
)
def test_few_channels_other_rates_and_short_windows(n_channels, sfreq, window):
    make = {"n_channels": n_channels, "sfreq": sfreq, "gain": 0.1}
    assert all_right(fit(dataset(planted(**make), settings=Settings(window=window))), planted(8, seed=1, **make))


def test_training_names_the_channels_and_trials_it_leaves_out():
    def spoil(streams):
        samples = streams[0].samples
        samples[:, 4] = samples[:, 3]
        samples[:, :5] -= samples[:, :5].mean(axis=1, keepdims=True)
        samples[:, 5], samples[:, 6] = 7.0, np.nan
        return streams

    streams, notes = spoil(planted(n_channels=7, gain=0.1)), []
    streams[0].samples[(9 * 128), 0] = np.inf
    model = fit(dataset(streams), notes=notes)
    assert model.branches[0].channels == ("E0", "E1", "E2", "E3", "E4")
    assert "E5, E6" in notes[0] and "1 of 24 trials" in notes[1] and "3 independent signals" in notes[2]
    assert model.training["n_trials"] == 23
    assert all_right(model, spoil(planted(8, n_channels=7, seed=1, gain=0.1)))


def test_eye_and_trigger_channels_are_never_decoded():
    streams = planted()
    channels = list(streams[0].info.channels)
    channels[:2] = replace(channels[0], type="eog"), replace(channels[1], type="trigger")
    streams[0].info = replace(streams[0].info, channels=tuple(channels))
    assert fit(dataset(streams)).branches[0].channels == ("E2", "E3", "E4", "E5")


def test_files_may_differ_in_channel_order_and_extras():
    first, second = planted(12), planted(12, n_channels=7, seed=1)
    data = dataset(first, [columns(second[0], [6, 5, 4, 3, 2, 1, 0]), second[1]])
    assert "E6" in data.notes[0]
    assert all_right(fit(data), planted(8, seed=2))


@pytest.mark.slow
def test_nothing_is_fitted_on_test_trials():
    streams = simulate(14)
    data = dataset(streams, classes="left,right")
    train, test = make_splits(data)[-1]
    changed = copied(streams)
    for stream in changed[:2]:
        held_out = stream.timestamps >= data.trials.onsets[test[0]] - 2
        stream.samples[held_out] *= np.random.default_rng(0).uniform(0.5, 2, stream.info.n_channels).astype("f4")
    other = dataset(changed, classes="left,right")
    other.trials.labels[test] = 1 - other.trials.labels[test]
    assert model_bytes(fit(data, train)) == model_bytes(fit(other, train))
    assert model_bytes(fit(data)) != model_bytes(fit(other))


def test_splits_are_whole_trials_in_time_order_without_overlapping_neighbours():
    data = dataset(planted(36), settings=Settings(window=(0.5, 6.0)))
    splits = make_splits(data)
    assert np.concatenate([test for _, test in splits]).tolist() == list(range(35))
    train, test = splits[1]
    assert sorted(set(range(35)) - set(train)) == list(range(test[0] - 1, test[-1] + 2))
    by_file = make_splits(dataset(planted(12), planted(12, seed=1)))
    assert [test.tolist() for _, test in by_file] == [list(range(12)), list(range(12, 24))]


@pytest.mark.slow
def test_short_channel_regression_finds_a_planted_scalp_signal():
    streams = simulate(12, skill=0)
    fnirs = streams[1].samples
    fnirs[:] = fnirs[0] * (fnirs / fnirs[0]) ** 0.025  # so that the planted signal is far above the simulator's motion
    scalp = np.outer(np.sin(0.3 * streams[1].timestamps), [1.0, 1.5]) * 0.1
    fnirs[:, 8:10] *= np.exp(-scalp * 8 / 30).astype("f4")  # the short pair of the first source
    fnirs[:, 0:2] *= np.exp(-scalp * 0.6).astype("f4")
    front = trained(streams[1:], scalp="nearest", reject="none").branches[0].front
    assert front.shorts[0] == 16
    np.testing.assert_allclose(front.scalp_share[:, 0], 0.6, atol=0.03)


@pytest.mark.slow
def test_a_modality_that_knows_nothing_gets_little_say(hybrid):
    streams = simulate(24, skill=3)
    streams[1] = simulate(24, skill=0)[1]
    eeg, _, cues = hybrid.streams
    results = finals(fit(dataset(streams, classes="left,right")), [eeg, simulate(6, skill=0, session=1)[1], cues])
    lean = {
        name: np.mean([abs(d.modalities[name]["left"] - 0.5) for d in results if name in d.modalities])
        for name in ("eeg", "fnirs")
    }
    assert lean["fnirs"] < lean["eeg"] / 2


@pytest.mark.slow
def test_probabilities_are_calibrated():
    pairs = []
    for seed in range(8):
        model = fit(dataset(planted(40, gain=0.88, seed=seed)))
        pairs += [
            (max(d.probabilities.values()), d.label == d.cue)
            for d in finals(model, planted(80, gain=0.88, seed=99 + seed))
        ]
    sure, right = np.array(pairs).T
    assert 0.6 < right.mean() < 0.9
    for group in (sure < np.median(sure), sure >= np.median(sure)):
        assert -0.03 < right[group].mean() - sure[group].mean() < 0.15  # cautious if anything


def test_a_model_at_chance_says_so_whenever_it_is_used(tmp_path):
    file = write_xdf(tmp_path / "noise.xdf", planted(gain=1.0))
    for result in (bci.train(file, "a,b", tmp_path / "m"), bci.replay(file, tmp_path / "m")):
        assert "not clearly better than chance" in result["notes"][0]


@pytest.mark.slow
def test_replaying_training_trials_says_that_the_score_flatters(hybrid):
    assert "trained on 20 of these 20" in bci.replay(hybrid.calibration, hybrid.path)["notes"][0]
    assert bci.replay(hybrid.test, hybrid.path)["notes"] == []
