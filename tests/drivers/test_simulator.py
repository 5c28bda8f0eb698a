"""The simulated participant: its spectra, its responses, and how well they can be decoded."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from drivers.core.clock import VirtualClock
from drivers.simulator.participant import Participant
from drivers.simulator.settings import Simulation
from tests.support.builders import collect, finals, simulate, trained


def epochs(stream, cues, label, start, stop):
    onsets = cues.timestamps[cues.samples[:, 0] == label]
    size = int((stop - start) * stream.info.sfreq)
    first_samples = np.searchsorted(stream.timestamps, onsets + start)
    return np.array([stream.samples[first : first + size] for first in first_samples], float)


@pytest.fixture(scope="module")
def session():
    return simulate(24, skill=2)


@pytest.fixture(scope="module")
def unskilled():
    """The same person, cues and noise."""
    return simulate(24, skill=0)


def test_a_seed_gives_one_signal_at_any_pace():
    for one, other in zip(simulate(1, jump=0.03)[:2], simulate(1, jump=11.0)[:2], strict=True):
        np.testing.assert_allclose(one.samples, other.samples, rtol=1e-5, atol=1e-4)


def test_the_eeg_has_one_over_f_mu_mains_and_blinks(session):
    eeg = session[0]
    names = [channel.name for channel in eeg.info.channels]
    freqs, power = welch(eeg.samples, 256, nperseg=512, axis=0)
    power_at = {hz: power[np.searchsorted(freqs, hz)] for hz in (2, 6, 10.5, 40, 47, 50)}
    c3, fp1, t7 = (names.index(name) for name in ("C3", "Fp1", "T7"))
    assert -1.3 < np.log(power_at[40][t7] / power_at[6][t7]) / np.log(40 / 6) < -0.7
    assert power_at[10.5][c3] > power_at[6][c3]
    assert power_at[50].mean() > 3 * power_at[47].mean()
    assert np.ptp(eeg.samples[:, fp1]) > 1.5 * np.ptp(eeg.samples[:, t7])


def test_imagery_weakens_mu_and_later_raises_hbo_over_the_opposite_side(session, unskilled):
    eeg, fnirs, cues = session
    fnirs = replace(fnirs, samples=fnirs.samples / unskilled[1].samples)  # the same noise cancels
    names = [channel.name for channel in eeg.info.channels]
    mu = {}
    darkening = {}
    for hand in ("left", "right"):
        freqs, power = welch(epochs(eeg, cues, hand, 1, 4), 256, axis=1)
        mu[hand] = power[:, (freqs >= 9) & (freqs <= 12)].mean(axis=(0, 1))
        density = -np.log(epochs(fnirs, cues, hand, 0, 12))[:, :, 1::2]  # 850 nm, where HbO dominates
        sides = density[:, :, 10:].mean(axis=(0, 2)) - density[:, :, :10].mean(axis=(0, 2))
        darkening[hand] = sides - sides[0]
    assert mu["left"][names.index("C4")] < 0.8 * mu["right"][names.index("C4")]
    assert mu["right"][names.index("C3")] < 0.8 * mu["left"][names.index("C3")]
    contrast = darkening["left"] - darkening["right"]
    assert contrast[100] > 2 * contrast[50] > 8 * abs(contrast[15])


def test_the_fnirs_carries_pulse_breathing_and_mayer_waves(session):
    freqs, power = welch(np.log(session[1].samples[:, 9]), 10, nperseg=1024)

    def peak(low, high):
        return power[(freqs >= low) & (freqs <= high)].max()

    assert peak(0.08, 0.12) > 3 * peak(0.16, 0.19) < peak(0.22, 0.28)
    assert peak(0.9, 1.4) > 20 * peak(0.5, 0.7)


def test_without_skill_the_signals_hold_no_trace_of_the_cues():
    def signals(hand, skill):
        clock = VirtualClock()
        driver = Participant(Simulation(skill=skill), clock, [(1.0, hand)])
        driver.read(0)
        clock.sleep(12)
        return [stream.samples.tobytes() for stream in collect(driver, driver.read(0))[:2]]

    assert signals("left", 0) == signals("right", 0)
    assert all(left != right for left, right in zip(signals("left", 1), signals("right", 1), strict=True))


def decoded(calibration, n_trials, **person):
    """On another day, with the plain decoders by which the simulator's strengths are set."""
    return finals(trained(calibration, decoder="csp,haemoglobin"), simulate(n_trials, session=1, **person))


def accuracies(results):
    """The accuracy of EEG alone, of fNIRS alone, and of their fusion."""

    def alone(branch):
        return np.mean([decision.modalities.get(branch, {}).get(decision.cue, 0) > 0.5 for decision in results])

    return alone("eeg"), alone("fnirs"), np.mean([decision.label == decision.cue for decision in results])


@pytest.mark.slow
def test_by_default_each_modality_is_fair_and_both_are_better():
    results = []
    for seed in (0, 1):
        results += decoded(simulate(40, seed=seed), 30, seed=seed)
    eeg, fnirs, fused = accuracies(results)
    assert 0.68 <= eeg <= 0.87
    assert 0.68 <= fnirs <= 0.87
    assert fused > max(eeg, fnirs)


@pytest.mark.slow
def test_without_skill_accuracy_is_at_chance(unskilled):
    for accuracy in accuracies(decoded(unskilled, 30, skill=0)):
        assert 0.26 <= accuracy <= 0.74  # 99 % of 30 coin tosses
