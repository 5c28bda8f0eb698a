"""The unkind simulator: each trouble, as SciPy measures it, against what was planted."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from drivers.core.errors import SourceError
from drivers.simulator.settings import Simulation
from drivers.simulator.unkind.bursts import Bursts
from drivers.simulator.unkind.spells import Spells
from drivers.simulator.unkind.troubles import Troubles
from tests.support.references.realism import (
    HANDS,
    NAMES,
    POSTERIOR,
    TEMPORAL,
    VERTEX,
    band_passed,
    columns,
    eeg_measures,
    lone_disturbances,
    rms_by_window,
    scalp_measures,
)
from tests.support.simulated import perform

SFREQ = 256
SECONDS = 480
PERSON = Simulation(seed=4, unkind=1)  # who has each trouble in the first minutes
ONSETS = np.arange(10.0, SECONDS - 20, 30)


def fnirs_density(simulation, cues, seconds):
    """The optical density at 850 nm that the cues add, and which pairs are short. The same noise cancels."""
    cued = perform(simulation, cues, seconds)[1]
    uncued = perform(simulation, [(0.0, "rest")], seconds)[1]
    is_short = np.array([channel.distance < 15 for channel in cued.info.channels])
    return np.log(uncued.samples / cued.samples)[:, 1::2], is_short[1::2]


def covered(spells, times, margin=0.0):
    """Whether each time is in a spell, and more than ``margin`` seconds from its ends."""
    is_covered = np.zeros(len(times), bool)
    for spell in spells:
        is_covered |= (times > spell.start + margin) & (times < spell.stop - margin)
    return is_covered


@pytest.fixture(scope="module")
def unkind():
    return perform(PERSON, [(onset, "right") for onset in ONSETS], SECONDS)


@pytest.fixture(scope="module")
def kind():
    return perform(replace(PERSON, unkind=0), [(onset, "right") for onset in ONSETS], SECONDS)


@pytest.mark.parametrize("size", [-0.1, 3.1, float("nan")])
def test_a_size_out_of_range_is_refused(size):
    with pytest.raises(SourceError, match="unkind must be from 0 to 3"):
        Simulation(unkind=size)


def test_the_troubles_leave_the_person_and_the_noise_beneath_them_alone():
    cues = [(1.0, "left"), (9.0, "right")]
    kind_streams = perform(Simulation(drift=1), cues, 20)
    barely_unkind = perform(Simulation(drift=1, unkind=1e-16), cues, 20)
    for one, other in zip(kind_streams[:2], barely_unkind[:2], strict=True):
        np.testing.assert_allclose(one.samples, other.samples, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("modulation", [0, 110])
def test_a_seed_gives_one_signal_at_any_pace(modulation):
    simulation = replace(PERSON, unkind=3, drift=1, modulation=modulation)
    cues = [(onset, "left") for onset in range(2, 130, 13)]
    troubles = Troubles(simulation)
    assert all(trouble.spells.between(0, 130) for trouble in (troubles.muscle, troubles.loose_electrodes))
    assert troubles.drowsiness.spells.between(0, 130)
    in_small_steps = perform(simulation, cues, 130, jump=0.37)
    in_large_steps = perform(simulation, cues, 130, jump=31.0)
    for one, other in zip(in_small_steps[:2], in_large_steps[:2], strict=True):
        assert np.isfinite(one.samples).all()
        np.testing.assert_allclose(one.samples, other.samples, rtol=1e-5, atol=1e-4)


def test_spells_are_the_same_however_they_are_asked_for():
    rng = np.random.default_rng(0)
    spells = Spells(rng, 2, (5, 150), ("a", "b"), 0.5)
    everything = spells.between(0, 6000)
    assert stats.poisson(200).ppf(0.001) < len(everything) < stats.poisson(200).ppf(0.999)
    assert all(5 <= spell.stop - spell.start <= 150 for spell in everything)
    for start, stop in np.sort(rng.uniform(-200, 6000, (20, 2))):
        assert spells.between(start, stop) == [one for one in everything if one.stop > start and one.start <= stop]


def test_another_day_has_other_spells():
    today = Troubles(PERSON).loose_electrodes.spells.between(0, 600)
    assert today == Troubles(replace(PERSON, unkind=2, skill=0)).loose_electrodes.spells.between(0, 600)
    assert not set(today) & set(Troubles(replace(PERSON, session=1)).loose_electrodes.spells.between(0, 600))


def test_bursts_keep_the_mean_power():
    bursts = Bursts(1, *np.random.default_rng(0).spawn(2))
    for gains in (bursts.background_gain, bursts.hand_gains, bursts.alpha_gains):
        assert np.mean(gains(600 * SFREQ) ** 2) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_the_eeg_has_heavy_tails_and_muscle_of_the_real_size():
    people = []
    for seed in range(9):
        eeg, _, cues = perform(Simulation(seed=seed, unkind=1), [(0.0, "rest"), (50.0, "left"), (60.0, "rest")], 122)
        people.append(eeg_measures(eeg, cues, ["left"]))
    # The bounds are the 10th and the 90th percentile of the real runs.
    for name, low, high in (
        ("Kurtosis, worst electrode", 1.4, 8.1),
        ("Kurtosis, median electrode", 0.45, 2.7),
        ("Kurtosis, C3 and C4", 0.49, 2.5),
        ("Muscle, temporal over vertex", 1.7, 4.4),
    ):
        assert low < np.median([person[name] for person in people]) < high, name


@pytest.mark.slow
def test_the_temporal_electrodes_show_the_contractions_of_the_jaw(unkind):
    muscle = rms_by_window(band_passed(unkind[0].samples[:, columns(TEMPORAL)], SFREQ, 60, 100), SFREQ // 8).mean(1)
    times = (np.arange(len(muscle)) + 0.5) / 8
    contractions = Troubles(PERSON).muscle.spells.between(0, SECONDS)
    is_clenched = covered([spell for spell in contractions if spell.site == "jaw"], times, 0.1)
    assert np.median(muscle[is_clenched]) > 1.7 * np.median(muscle[~covered(contractions, times)])


@pytest.mark.slow
def test_an_electrode_hums_and_pops_by_itself_while_it_is_loose(unkind):
    samples = unkind[0].samples
    spells = Troubles(PERSON).loose_electrodes.spells.between(0, SECONDS)
    times = np.arange(SECONDS) + 0.5

    def loose(margin):
        return np.array([covered([one for one in spells if one.site == name], times, margin) for name in NAMES]).T

    is_disturbed = lone_disturbances(band_passed(samples, SFREQ, 1, 40), SFREQ)
    assert is_disturbed[loose(0)].mean() > 0.05
    assert is_disturbed[~loose(-1)].mean() < 0.001

    hum = np.abs(np.fft.rfft(samples.reshape(SECONDS, SFREQ, -1), axis=1)[:, 50])
    hum_rise = hum / np.median(hum, axis=0)
    assert np.median(hum_rise[loose(1)]) > 2
    assert np.percentile(hum_rise[~loose(-1)], 99) < 2


@pytest.mark.slow
def test_alpha_gives_way_to_theta_while_the_person_is_drowsy(unkind):
    freqs, times, power = signal.spectrogram(unkind[0].samples.T, SFREQ, nperseg=2 * SFREQ)
    spells = Troubles(PERSON).drowsiness.spells.between(0, SECONDS)

    def drowsy_over_awake(electrodes, low, high):
        band = power[columns(electrodes)][:, (freqs >= low) & (freqs <= high)].mean(axis=(0, 1))
        return np.median(band[covered(spells, times, 8)]) / np.median(band[~covered(spells, times)])

    assert drowsy_over_awake(POSTERIOR, 8, 13) < 0.7
    assert drowsy_over_awake(VERTEX, 4, 7) > 1.5
    assert 0.7 < drowsy_over_awake(HANDS, 15, 30) < 1.4


@pytest.mark.slow
def test_a_drowsy_person_responds_less():
    spell = Troubles(PERSON).drowsiness.spells.between(0, SECONDS)[0]

    def share_of_the_kind_response(onset):
        peaks = []
        for simulation in (PERSON, replace(PERSON, unkind=0)):
            density, _ = fnirs_density(simulation, [(onset, "clicks")], onset + 10)  # which the scalp does not follow
            peaks.append(density.max())
        return peaks[0] / peaks[1]

    assert share_of_the_kind_response(spell.start - 1) == pytest.approx(1, abs=0.01)
    assert share_of_the_kind_response(spell.start + 9) < 0.5


def test_scalp_blood_follows_either_hand_alike_and_only_if_unkind():
    left, is_short = fnirs_density(PERSON, [(1.0, "left")], 12)
    right, _ = fnirs_density(PERSON, [(1.0, "right")], 12)
    kind_left, _ = fnirs_density(replace(PERSON, unkind=0), [(1.0, "left")], 12)
    assert not kind_left[:, is_short].any()
    assert not left[:10].any()
    assert (left[-1] > kind_left[-1] + 1e-4).all()  # in the long pairs too
    np.testing.assert_array_equal(left[:, is_short], right[:, is_short])


def test_scalp_blood_does_not_grow_with_skill_or_follow_listening():
    usual, is_short = fnirs_density(PERSON, [(1.0, "left")], 8)
    skilled, _ = fnirs_density(replace(PERSON, skill=5), [(1.0, "left")], 8)
    listening, _ = fnirs_density(PERSON, [(1.0, "clicks")], 8)
    np.testing.assert_allclose(skilled[:, is_short], usual[:, is_short], atol=1e-6)
    assert not listening[:, is_short].any()


@pytest.mark.slow
def test_the_rise_of_the_short_pairs_shows_through_their_noise(unkind, kind):
    name = "Short pairs, rise after 4 to 10 s in SD"
    assert 0.1 < scalp_measures(unkind[1], ONSETS)[name] - scalp_measures(kind[1], ONSETS)[name] < 1.2


def test_without_skill_the_signals_hold_no_trace_of_the_cues():
    unskilled = replace(PERSON, skill=0)
    cued = perform(unskilled, [(1.0, "left")], 12)
    uncued = perform(unskilled, [(1.0, "rest")], 12)
    for one, other in zip(cued[:2], uncued[:2], strict=True):
        np.testing.assert_array_equal(one.samples, other.samples)
