"""Unwrapping, filtering and watching phases."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from decoders.fnirs.light import FLAT, NOISY, NON_FINITE
from decoders.fnirs.phase.stream import DEGREES, RADIANS, PhaseStream, turn_of

SFREQ = 10
SOS = butter(2, (0.01, 0.2), "bandpass", fs=SFREQ, output="sos")
SECONDS = np.arange(1200) / SFREQ
WAVES = (
    np.sin(SECONDS[:, None, None] / [3, 5]) * (SECONDS > 5)[:, None, None] * np.minimum(SECONDS / 50, 1)[:, None, None]
)
NOISE = np.random.default_rng(0).normal(0, 0.05, WAVES.shape)


def filtered(phases, turn=DEGREES, usual_steps=None):
    stream = PhaseStream(np.eye(2)[None], SOS, SFREQ, turn, usual_steps)
    series, faults = stream.process(phases, np.zeros(len(phases), bool))
    return series[:, :, 0], faults[:, 0]


@pytest.mark.parametrize(("turn", "lowest"), [(DEGREES, 0), (DEGREES, -180), (RADIANS, 0), (RADIANS, -np.pi)])
def test_phase_that_wraps_and_drifts_is_scipys_band_pass_of_the_unwrapped(turn, lowest):
    phases = (WAVES + NOISE + 0.01 * SECONDS[:, None, None]) * turn / 360
    recorded = phases % turn + lowest
    assert np.abs(np.diff(recorded, axis=0)).max() > 0.9 * turn and turn_of(recorded) == turn
    series, faults = filtered(recorded, turn)
    changes = phases[:, 0] - phases[:SFREQ, 0].mean(axis=0)
    changes[:SFREQ] = 0
    np.testing.assert_allclose(series, sosfilt(SOS, changes, axis=0), atol=1e-9)
    assert not faults.any()


def test_small_degrees_with_an_instruments_noise_are_not_taken_for_radians():
    assert turn_of(WAVES + 8 * NOISE) == DEGREES == turn_of(np.full((9, 2), np.nan))


@pytest.mark.parametrize(
    ("fault", "values"),
    [(NON_FINITE, np.nan), (FLAT, 100.0), (NOISY, np.random.default_rng(1).uniform(0, 360, (100, 1, 2)))],
)
def test_a_phase_that_fails_is_named_and_comes_back_at_another_offset_without_a_step(fault, values):
    phases = 100 + NOISE
    phases[400:500] = values
    phases[500:] += 77
    series, faults = filtered(phases)
    assert (faults[430:500] == fault).all() and not faults[:400].any() and not faults[520:].any()
    assert np.abs(series).max() < 0.1


def test_phase_that_is_far_noisier_than_in_training_is_left_out():
    usual_steps = np.abs(np.diff(NOISE, axis=0)).mean(axis=0)
    assert not filtered(2 * NOISE, usual_steps=usual_steps)[1].any()
    assert filtered(6 * NOISE, usual_steps=usual_steps)[1][30:].all()
