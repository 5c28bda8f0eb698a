"""Offline cleaning takes out artefact was planted, and leaves the rest."""

from dataclasses import replace

import numpy as np
import pytest

from bci.analysis.cleaning import motion
from bci.analysis.cleaning.eeg import clean_eeg
from bci.analysis.cleaning.fnirs import clean_fnirs
from bci.analysis.methods.filters import zero_phase
from decoders.core.settings import Settings
from decoders.eeg.electrodes import template_positions
from tests.support.builders import eeg_stream, rows
from tests.support.planted import SFREQ, background, band_noise, pink, streams_of

NAMES = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4", "Oz"]


def near(name, width):
    """A pattern over the channels that falls off with the distance from the electrode ``name``."""
    distances = np.array(
        [np.linalg.norm(template_positions()[other.upper()] - template_positions()[name]) for other in NAMES]
    )
    return np.exp(-((distances / width) ** 2))


@pytest.fixture(scope="module")
def brain():
    rng = np.random.default_rng(0)
    mixing = np.array([near(name.upper(), 0.1) for name in NAMES])
    return 8 * mixing @ pink(rng, (len(NAMES), int(90 * SFREQ)), 1.3)


def cleaned(values, *steps, stream=None):
    stream = stream or eeg_stream(values.T.copy(), SFREQ, NAMES)
    return clean_eeg(stream, (stream.timestamps[0], stream.timestamps[-1]), steps, Settings(), 0)


def left_over(brain, artefact, *steps):
    """The share of an artefact's size that cleaning leaves, and the record of the cleaning."""
    eeg, record = cleaned(brain + artefact, *steps)
    return (eeg.values - cleaned(brain)[0].values).std() / zero_phase(artefact, SFREQ, 0.5).std(), record


@pytest.mark.slow
def test_clean_eeg_loses_nothing_and_is_not_shifted(brain):
    eeg, record = cleaned(brain, "channels", "segments", "eyes", "muscle")
    np.testing.assert_allclose(eeg.values, zero_phase(brain, SFREQ, 0.5), atol=1e-6)
    assert not record.patterns and not eeg.bad.any()


@pytest.mark.slow
def test_blinks_are_taken_out(brain):
    times = np.arange(brain.shape[1]) / SFREQ
    blinks = np.exp(-(((times[:, None] - np.random.default_rng(1).uniform(0, 90, 25)) / 0.1) ** 2)).sum(axis=1)
    share, record = left_over(brain, np.outer(250 * near("FPZ", 0.07), blinks), "eyes")
    ((artefact, pattern),) = record.patterns
    assert share < 0.5 and artefact == "eyes" and abs(np.corrcoef(pattern, near("FPZ", 0.07))[0, 1]) > 0.99


def test_muscle_is_taken_out(brain):
    burst = band_noise(np.random.default_rng(1), brain.shape[1:], SFREQ, 20, 60)
    share, record = left_over(brain, np.outer(30 * near("T7", 0.04), burst), "muscle")
    assert share < 0.25 and [NAMES[abs(pattern).argmax()] for _, pattern in record.patterns] == ["T7"]


def test_dead_and_noisy_channels_are_interpolated_and_mains_is_notched(brain):
    spoilt = brain + 20 * np.sin(2 * np.pi * 50 * np.arange(brain.shape[1]) / SFREQ)
    spoilt[9] = 0.0
    spoilt[3] = 200 * np.random.default_rng(1).standard_normal(brain.shape[1])
    eeg, record = cleaned(spoilt, "channels")
    truth = cleaned(brain)[0].values
    assert eeg.names == NAMES and min(np.corrcoef(eeg.values[row], truth[row])[0, 1] for row in (0, 3, 9)) > 0.95
    assert (
        " ".join(record.steps)
        == "Mains at 50 Hz is notched out. Flat or non-finite: Cz. Noisy: F3. Interpolated: F3, Cz."
    )


def test_holes_frozen_stretches_and_large_artefacts_are_excluded(brain):
    stream = eeg_stream(brain.T.copy(), SFREQ, NAMES)
    stream.samples[abs(stream.timestamps - 10) < 0.1, 2] = np.nan
    stream.samples[abs(stream.timestamps - 30) < 1] = 5.0
    stream.samples[abs(stream.timestamps - 50) < 0.05, 4] += 900
    eeg, _ = cleaned(None, "segments", stream=rows(stream, abs(stream.timestamps - 70) > 2))
    assert [eeg.is_clean(time - 0.2, time + 0.2) for time in range(10, 90, 10)] == [False, True] * 4
    assert np.isfinite(eeg.values).all()
    assert np.corrcoef(eeg.values[0, -1500:], zero_phase(brain[0], SFREQ, 0.5)[-1500:])[0, 1] > 0.999


def test_fast_eeg_is_brought_down_without_aliasing():
    times = np.arange(20 * 2048) / 2048
    waves = np.sin(2 * np.pi * np.outer(times, [10, 246]))
    eeg, _ = cleaned(None, stream=eeg_stream(waves, 2048.0))
    assert eeg.sfreq == 256 and np.abs(eeg.values - waves[::8].T * [[1], [0]])[:, 1000:-1000].max() < 0.01


@pytest.fixture
def hbo():
    return background(np.random.default_rng(0), 200, 1, 12).hbo


def test_targeted_pca_takes_out_a_jolt_with_its_step_and_touches_nothing_else(hbo):
    times = np.arange(hbo.shape[1]) / 8
    weights = np.random.default_rng(1).normal(0, 1, (12, 1))
    fixed, moving = motion.targeted_pca(hbo + weights * (8 * (times > 100) + 20 * (abs(times - 100) < 0.3)), 8.0)
    assert np.abs(fixed - hbo).max() < 0.08 * 28 * abs(weights).max() and np.ptp(times[moving]) < 5
    np.testing.assert_allclose(np.diff(fixed)[:, ~moving[1:]], np.diff(hbo)[:, ~moving[1:]], atol=1e-9)
    assert np.array_equal(motion.targeted_pca(hbo, 8.0)[0], hbo)


def test_wavelets_take_out_spikes_and_keep_a_response(hbo):
    times = np.arange(hbo.shape[1]) / 8
    hbo = hbo + np.exp(-(((times - 60) / 5) ** 2))
    fixed = motion.wavelet_correction(hbo + 10 * (abs(times - 130) < 0.2), 8.0)
    assert np.abs(fixed - hbo).max() < 2.5 and np.abs((fixed - hbo)[:, abs(times - 60) < 5].mean()) < 0.03


def test_a_dead_pair_is_left_out_and_a_jolt_of_the_head_excluded():
    fnirs = streams_of(background(np.random.default_rng(0), 200))[1]
    samples = fnirs.samples + 30 * (abs(fnirs.timestamps - 80) < 0.3)[:, None]
    samples[:, 2] = np.nan
    series, pairs, record = clean_fnirs(replace(fnirs, samples=samples), (0, 199), ["segments"], {})
    assert [pair.name for pair in pairs] == ["S1_D1", "S3_D3", "S4_D4"] and "S2_D2" in record.steps[0]
    assert not series.is_clean(79, 81) and series.is_clean(0, 70) and series.is_clean(90, 190)
