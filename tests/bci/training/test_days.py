"""Training on the recordings of several days."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from bci.evaluation.cross_validation import run_folds, scores_of
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from drivers.core.recording import Recording
from tests.support.builders import eeg_stream, marker_stream

pytestmark = pytest.mark.slow

SFREQ = 128.0
NAMES = ["C3", "Cz", "C4"]


def day(number, n_trials, *, task_gain=0.6, c3_gain=1.0, is_dated=True):
    """The task weakens C3. How well that electrode picks up differs from day to day."""
    rng = np.random.default_rng(number)
    onsets = 2.0 + 5 * np.arange(n_trials)
    labels = np.concatenate([rng.permutation(2) for _ in range(n_trials // 2)])
    samples = 10 * rng.standard_normal((int((onsets[-1] + 5) * SFREQ), len(NAMES)))
    for onset in onsets[labels == 1]:
        samples[int(onset * SFREQ) : int((onset + 4) * SFREQ), 0] *= task_gain
    samples[:, 0] *= c3_gain
    streams = [eeg_stream(samples, SFREQ, NAMES), marker_stream(np.array(["rest", "task"])[labels].tolist(), onsets)]
    started = datetime(2026, 1, 1 + number, tzinfo=UTC) if is_dated else None
    return Recording(Path(f"day{number}.xdf"), streams, started=started)


def on_the_rest_of_today(recordings, n_today, **method):
    """A model of the earlier days and the start of the last, with its scores on what remains."""
    dataset = Dataset(recordings, "rest,task", make_settings(**method))
    n_known = (dataset.trials.runs < len(recordings) - 1).sum() + n_today
    split = np.split(np.arange(len(dataset.trials.runs)), [n_known])
    (fold,) = run_folds(dataset, [tuple(split)], [], lambda: None)
    return fold.model, scores_of(dataset, [fold])


@pytest.mark.parametrize("decoder", ["auto", "csp"])
def test_a_decoder_that_does_not_centre_itself_is_set_to_the_newest_days_level(decoder):
    accuracies = []
    for is_dated in (True, False):
        recordings = [day(0, 60, is_dated=is_dated), day(1, 50, c3_gain=0.6, is_dated=is_dated)]
        model, scores = on_the_rest_of_today(recordings, 10, decoder=decoder)
        accuracies.append(scores["accuracy"])
        assert model.training["n_days"] == (2 if is_dated else 1)
    assert accuracies[0] >= 0.95 and accuracies[1] <= 0.8


def test_good_earlier_days_buy_little_confidence_if_today_has_no_response():
    confidences = []
    for is_dated in (True, False):
        recordings = [day(number, 60, task_gain=0.8, is_dated=is_dated) for number in range(3)]
        recordings.append(day(3, 40, task_gain=1.0, is_dated=is_dated))
        model, _ = on_the_rest_of_today(recordings, 30, adapt="centre")
        confidences.append(model.branches[0].reliability[-1])
    assert confidences[0] < 0.6 * confidences[1]


def test_the_newest_day_is_told_by_its_date_and_not_by_the_order_of_the_files():
    recordings = [day(1, 10, c3_gain=0.6), day(0, 40)]
    dataset = Dataset(recordings, "rest,task", make_settings())
    assert dataset.trials.days.tolist() == [1] * 10 + [0] * 40


def test_a_new_day_may_have_too_few_trials_to_be_tested_by_itself():
    model, scores = on_the_rest_of_today([day(0, 40), day(1, 20)], 2)
    assert model.training["n_trials"] == 42 and scores["accuracy"] >= 0.9
