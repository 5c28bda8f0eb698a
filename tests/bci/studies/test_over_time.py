"""The group-level test of the AUC over time, on made-up curves."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage, stats

from bci.studies.over_time import group_over_time
from decoders.stats.sign_flips import clusters_above_zero

SECONDS = np.arange(-1, 5.1, 0.25)
IS_TESTED = (SECONDS > 0) & (SECONDS <= 4)


def session(**aucs):
    curves = {name: curve.tolist() for name, curve in aucs.items()}
    return {"over_time": {"seconds": SECONDS.tolist(), "window_end": 4.0, "auc": curves}}


def noise(rng, *shape):
    return 0.5 + ndimage.uniform_filter1d(0.15 * rng.standard_normal((*shape, len(SECONDS))), 4)


def largest_mass(excess):
    """The largest sum of t over a stretch in any series, of ``excess`` (n_people, n_series, n_times)."""
    masses = [0.0]
    for t in stats.ttest_1samp(excess, 0).statistic:
        stretches, count = ndimage.label(t > stats.t.isf(0.05, len(excess) - 1))
        masses += [t[stretches == number].sum() for number in range(1, count + 1)]
    return max(masses)


@pytest.mark.slow
def test_the_p_value_is_that_of_trying_every_flip_of_people():
    curves = noise(np.random.default_rng(0), 6, 2)
    curves[:, 1, 10:16] += 0.05
    result = group_over_time({str(number): [session(eeg=a, fnirs=b)] for number, (a, b) in enumerate(curves)})
    excess = curves[:, :, IS_TESTED] - 0.5
    masses = [largest_mass(excess * np.array(signs)[:, None, None]) for signs in product((1, -1), repeat=6)]
    assert 1 / 64 < result["p_value"] < 1
    assert result["p_value"] == pytest.approx(np.mean(np.array(masses) >= masses[0]))


@pytest.mark.slow
def test_noise_is_seldom_significant_however_many_windows_and_signals():
    rng = np.random.default_rng(1)
    found = [clusters_above_zero(noise(rng, 8, 3) - 0.5) for _ in range(600)]
    assert 0.02 < np.mean([bool(clusters) and clusters[0].p_value <= 0.05 for clusters in found]) < 0.075


def test_many_sessions_of_few_people_are_not_tested():
    perfect = [session(eeg=np.ones(len(SECONDS)))] * 20
    result = group_over_time(dict.fromkeys("ABCD", perfect))
    assert result["p_value"] is None and "smallest possible p is 0.0625" in result["text"]
    assert result["auc"]["eeg"]["mean"] == [1.0] * len(SECONDS)


def test_five_perfect_people_are_significant_in_the_signal_that_all_have():
    perfect = np.ones(len(SECONDS))
    hybrid = {person: [session(eeg=perfect, fnirs=perfect)] for person in "ABCD"}
    result = group_over_time(hybrid | {"E": [session(eeg=perfect)]})
    assert result["clusters"] == [{"series": "eeg", "start": 0.25, "end": 4.0, "p_value": 1 / 32}]
    assert "not everybody has them: fNIRS" in result["text"]


def test_a_person_counts_once_in_the_mean():
    high, low = (session(eeg=np.full(len(SECONDS), value)) for value in (0.9, 0.5))
    assert group_over_time({"A": [high] * 9, "B": [low]})["auc"]["eeg"]["mean"][0] == pytest.approx(0.7)
