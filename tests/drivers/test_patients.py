"""The unkind patients' signals. Each is compared with the same person's without the trait, which has the same noise."""

import numpy as np
import pytest
from scipy.signal import welch

from bci.options.commands import COMMANDS
from drivers.simulator.cap import ELECTRODES, SFREQ
from drivers.simulator.fnirs import IS_LONG
from drivers.simulator.settings import PATIENTS, Simulation
from tests.support.simulated import perform

pytestmark = pytest.mark.slow
COLUMN = {name: index for index, name in enumerate(ELECTRODES)}
ONSETS = np.arange(5.0, 125.0, 10.0)
END = 130
TASKS = [(onset + delay, marker) for onset in ONSETS for delay, marker in ((0, "hand"), (5, "stop"))]


def signals(*, sounds=(), end=END, jump=8.0, **settings):
    eeg, fnirs, _ = perform(Simulation(**settings), TASKS, end, jump, sounds)
    return eeg.samples.astype(float), fnirs.samples.astype(float)


def speech(seconds, loudness_db=-26.0):
    return [(onset, seconds, loudness_db) for onset in ONSETS]


def epochs(eeg, electrode, start, stop):
    n_samples = round((stop - start) * SFREQ)
    return np.array([eeg[round((onset + start) * SFREQ) :][:n_samples, COLUMN[electrode]] for onset in ONSETS])


def amplitude(samples, low, high):
    frequencies, power = welch(samples, SFREQ, nperseg=min(samples.shape[-1], 256))
    return np.sqrt(power[..., (frequencies >= low) & (frequencies <= high)].mean())


@pytest.fixture(scope="module")
def deaf():
    return signals(skill=0)


def test_the_command_line_offers_every_patient():
    (simulate,) = (option for option in COMMANDS["assess"].options if option.keyword == "simulate")
    assert simulate.choices == tuple(PATIENTS)


def test_sounds_change_nothing_without_hearing_and_tasks_nothing_in_the_passive_patient(deaf):
    for found in (signals(skill=0, sounds=speech(2.4), end=24), signals(**PATIENTS["passive"], end=24)):
        for samples, expected in zip(found, deaf, strict=True):
            np.testing.assert_array_equal(samples, expected[: len(samples)])


def test_rhythms_fall_for_as_long_as_speech_lasts_and_recover_over_two_seconds(deaf):
    def fall(eeg, start, stop):
        heard, unheard = (amplitude(epochs(samples, "O1", start, stop), 8, 13) for samples in (eeg, deaf[0]))
        return 1 - heard / unheard

    long, _ = signals(**PATIENTS["passive"], sounds=speech(2.4))
    short, _ = signals(**PATIENTS["passive"], sounds=speech(0.5))
    soft, _ = signals(**PATIENTS["passive"], sounds=speech(2.4, -46))
    assert 0.2 < fall(long, 1.4, 2.4) < 0.35
    assert fall(long, 2.4, 3.4) > 0.08
    assert 0 < fall(long, 4.4, 5.4) < 0.03
    assert fall(short, 1.4, 2.4) < 0.3 * fall(long, 1.4, 2.4)
    assert fall(soft, 1.4, 2.4) == pytest.approx(fall(long, 1.4, 2.4) / 2, rel=0.15)


def test_speech_evokes_a_wave_and_raises_the_blood_of_the_cortex(deaf):
    eeg, long = signals(**PATIENTS["passive"], sounds=speech(2.4))
    wave = epochs(eeg - deaf[0], "Fz", 0, 0.3).mean(axis=0)
    assert wave.argmin() / SFREQ == pytest.approx(0.1, abs=0.02)
    assert wave.argmax() / SFREQ == pytest.approx(0.19, abs=0.02)
    assert 5 < np.ptp(wave) < 15

    _, short = signals(**PATIENTS["passive"], sounds=speech(0.5), end=15)
    by_long, by_short = (-np.log(light[:140, 1::2] / deaf[1][:140, 1::2]) for light in (long, short))  # at 850 nm
    assert by_long.max() > 3 * by_short.max() > 0
    assert 5 < by_long.max(axis=1).argmax() / 10 - ONSETS[0] < 8
    assert not by_long[:, ~IS_LONG].any()


def test_the_muscle_patient_responds_at_the_rim_and_most_above_30_hz(deaf):
    eeg, fnirs = signals(**PATIENTS["muscle"])

    def rise(electrode, low, high):
        return amplitude(epochs(eeg, electrode, 1, 5), low, high) / amplitude(epochs(eeg, electrode, 6, 10), low, high)

    assert rise("T8", 30, 45) > 1.4
    assert rise("T8", 30, 45) > rise("T8", 8, 13)
    assert rise("Cz", 30, 45) < 1.15
    np.testing.assert_array_equal(fnirs, deaf[1])


def test_the_eyes_patient_responds_at_the_forehead_with_slow_waves(deaf):
    added = signals(**PATIENTS["eyes"])[0] - deaf[0]
    assert not epochs(added, "Fp1", 6, 10).any()
    assert epochs(added, "Fp1", 1, 5).std() > 10 * epochs(added, "Pz", 1, 5).std()
    assert amplitude(epochs(added, "Fp1", 1, 5), 1, 4) > 5 * amplitude(epochs(added, "Fp1", 1, 5), 8, 13)
    assert np.corrcoef(epochs(added, "F7", 1, 5).ravel(), epochs(added, "F8", 1, 5).ravel())[0, 1] < 0


def test_a_sleeper_is_the_same_person_until_then_and_afterwards_has_slow_waves_and_no_response():
    awake, _ = signals()
    eeg, _ = signals(asleep_after=40)
    unskilled, _ = signals(asleep_after=40, skill=0)
    before = slice(0, round(40 * SFREQ))
    after = slice(round(65 * SFREQ), None)
    np.testing.assert_array_equal(eeg[before], awake[before])
    np.testing.assert_allclose(eeg[after], unskilled[after], atol=1e-3)
    assert amplitude(eeg[after, COLUMN["Cz"]], 2, 6) > 1.5 * amplitude(awake[after, COLUMN["Cz"]], 2, 6)
    assert amplitude(eeg[after, COLUMN["O1"]], 8, 12) < 0.7 * amplitude(awake[after, COLUMN["O1"]], 8, 12)


def test_the_traits_do_not_depend_on_the_pace_of_reading():
    traits = {"hearing": 1, "muscle": 1, "eyes": 1, "asleep_after": 12.3, "sounds": speech(2.4), "end": 24}
    for fast, slow in zip(signals(**traits), signals(**traits, jump=0.37), strict=True):
        np.testing.assert_allclose(fast, slow, rtol=1e-5, atol=1e-3)
