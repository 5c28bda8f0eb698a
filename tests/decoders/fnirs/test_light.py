"""Which pairs the monitor of light takes out, and when it takes them back."""

import numpy as np
import pytest

from decoders.fnirs.light import DARK, FLAT, NOISY, NON_FINITE, LightMonitor, level_and_noise

SFREQ = 10.0
TIMES = np.arange(900) / SFREQ
UNMIX = np.array([[[2.0, -1.0], [-1.0, 2.0]]]) / np.array([30.0] * 8 + [8.0] * 3)[:, None, None]
BRIGHTNESS = np.array([1.0, 0.3, 2.0, 0.5, 1.5, 1.0, 0.2, 3.0, 200.0, 100.0, 300.0])[:, None]


def light(seed=0):
    """Intensities (n_samples, n_pairs, 2) with a pulse, slow waves and noise."""
    rng = np.random.default_rng(seed)
    blood = 0.01 * np.sin(7 * TIMES) + 0.02 * np.sin(0.6 * TIMES)
    return BRIGHTNESS * np.exp(blood[:, None, None] + rng.normal(0, 0.003, (len(TIMES), len(UNMIX), 2)))


USUAL = level_and_noise(light(1), raw_light=True)


def screened(values, usual=USUAL, times=TIMES, raw_light=True):
    return LightMonitor(UNMIX, 2, raw_light, SFREQ, usual).process(values.copy(), times)


def faulty_pairs(faults):
    return np.flatnonzero(faults.any(axis=0)).tolist()


def between(start, stop):
    return (start <= TIMES) & (stop > TIMES)


def dimmed(values, factor, noise):
    return np.abs(values / factor * np.random.default_rng(2).normal(1, noise, values.shape))


@pytest.mark.parametrize("usual", [USUAL, None], ids=["trained", "untrained"])
@pytest.mark.parametrize("wavelengths", [slice(None), slice(1, 2)], ids=["both", "one"])
@pytest.mark.parametrize("noise", [0.0, 0.3, 2.0])
@pytest.mark.parametrize("factor", [50, 500, 5000])
@pytest.mark.parametrize("pair", [2, 9])
def test_a_pair_is_out_while_it_is_dark_and_neither_step_gets_through(pair, factor, noise, wavelengths, usual):
    values = light()
    dark = between(20.3, 50)
    values[dark, pair, wavelengths] = dimmed(values[dark, pair, wavelengths], factor, noise)
    passed, faults, _ = screened(values, usual)
    assert faulty_pairs(faults) == [pair]
    assert (faults[between(21.3, 50), pair] == DARK).all()
    assert not faults[~between(20.3, 56), pair].any()
    assert np.nanmax(np.abs(np.log(passed / light()))) < 0.1


@pytest.mark.parametrize(
    ("factor", "noise", "usual"), [(50, 0, USUAL), (500, 0, USUAL), (15, 0.5, USUAL), (500, 0, None), (50, 0.5, None)]
)
@pytest.mark.parametrize("pair", [2, 9])
def test_a_pair_that_is_dark_from_the_start_is_found_whatever_the_days_gain(pair, factor, noise, usual):
    values = 40 * light()
    values[:400, pair] = dimmed(values[:400, pair], factor, noise)
    values[600:, pair] /= 25
    faults = screened(values, usual).faults
    assert faulty_pairs(faults) == [pair]
    assert (faults[between(3, 40) | between(61, 90), pair] == DARK).all()
    assert not faults[between(46, 60), pair].any()


@pytest.mark.parametrize("seconds", [3, 10, 30])
@pytest.mark.parametrize("is_linear", [True, False])
def test_a_fading_pair_goes_out_early_and_stays_out(seconds, is_linear):
    progress = np.clip((TIMES - 20) / seconds, 0, 1)
    share = 1 - 0.998 * progress if is_linear else 500.0**-progress
    values = light()
    values[:, 4] *= share[:, None]
    faults = screened(values).faults
    assert faulty_pairs(faults) == [4]
    assert (faults[max(24, 20 + seconds / 3) <= TIMES, 4] == DARK).all()


@pytest.mark.parametrize("usual", [USUAL, None], ids=["trained", "untrained"])
@pytest.mark.parametrize("gain", [1e-4, 1, 1e3])
def test_another_gain_and_ordinary_motion_pass_unchanged(gain, usual):
    values = gain * light() * np.geomspace(0.3, 3, len(UNMIX))[:, None]
    values[205:, :3] *= 0.6
    values[400:406, 2:6] *= 0.45
    values[600:] *= 1 + 0.8 * np.exp(-TIMES[:300, None, None])
    passed, faults, losses = screened(values, usual)
    assert np.array_equal(passed, values)
    assert not faults.any()
    assert not losses


def test_a_single_wild_sample_is_replaced_with_the_one_before():
    values = light()
    values[300, 1, 0] /= 500
    passed, faults, _ = screened(values)
    assert np.array_equal(passed[300, 1], values[299, 1])
    assert not faults.any()


def test_a_pair_that_settles_a_little_dimmer_is_taken_back():
    values = light()
    values[200:, 0] /= 5
    faults = screened(values).faults[:, 0]
    assert faults[between(21, 23)].all()
    assert not faults[between(26, 90)].any()


def test_a_pair_does_not_seem_dark_after_the_rooms_light_has_gone():
    values = light()
    values[200:400, 0] *= 100
    faults = screened(values).faults[:, 0]
    assert faults[210] == NOISY
    assert not faults[between(46, 90)].any()


def test_most_pairs_or_all_can_go_dark():
    values = light()
    values[:, :5] /= 500
    values[500:, 5:] /= 500
    faults = screened(values).faults
    assert faulty_pairs(faults[:500]) == [0, 1, 2, 3, 4]
    assert faults[510:].all()


def test_after_a_gap_the_gains_may_be_new_and_a_dark_pair_is_still_dark():
    values = light()
    values[200:, 7] /= 15
    values[400:] /= 100
    faults = screened(values, times=TIMES + 20 * (TIMES >= 40)).faults
    assert faulty_pairs(faults) == [7]
    assert faults[210:, 7].all()


def test_optical_density_is_judged_like_the_light_that_it_came_from():
    values = light()
    values[200:500, 3] /= 500
    faults = screened(-np.log(values / values[0]), None, raw_light=False).faults
    assert faults.any()
    assert np.array_equal(faults, screened(values).faults)


@pytest.mark.parametrize(("value", "fault"), [(np.nan, NON_FINITE), (np.inf, NON_FINITE), (0, DARK), (1.01, FLAT)])
def test_values_that_are_no_measurement_have_their_own_fault(value, fault):
    values = light()
    values[200:300, 0, 1] = value
    faults = screened(values).faults
    assert faulty_pairs(faults) == [0]
    assert (faults[220:300, 0] == fault).all()
    assert not faults[300:].any()
