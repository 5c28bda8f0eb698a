"""The grades of electrodes and optical pairs, on planted faults and on real caps."""

import re

import numpy as np
import pytest

from bci.sensors.channel_quality import Sites
from decoders.quality import grade_eeg, scalp_coupling
from drivers.files import read_recording
from tests.support.builders import simulate, write_xdf


def faults(grades):
    return {name: grade.verdict for name, grade in grades.items() if grade.verdict != "good"}


@pytest.mark.parametrize("seed", range(3))
def test_planted_faults_are_found_and_nothing_else_is(seed):
    eeg, fnirs, _ = simulate(1, seed=seed)
    rng = np.random.default_rng(seed)
    volts = eeg.samples
    volts[:, 3] = 12
    volts[:, 4] = np.minimum(volts[:, 4], np.median(volts[:, 4]) + 5)
    volts[:, 5] += 60 * np.sin(2 * np.pi * 60 * eeg.timestamps)
    volts[:, 6] += rng.normal(0, 200, len(volts))
    volts[-9, 7] = np.nan
    found = Sites(eeg.info).grade(volts)
    assert faults(found) == {"F3": "flat", "Fz": "saturated", "F4": "mains", "F8": "noisy", "FC5": "saturated"}
    assert re.fullmatch("4[1-4] µV at 60 Hz", found["F4"].detail)

    intensity = fnirs.samples
    intensity[:, 0] = 0
    intensity[-5, 2] = np.nan
    intensity[:, 4:6] = rng.normal(1, 0.01, (len(intensity), 2))
    intensity[:, 6:8] *= rng.uniform(0.5, 1.5, (len(intensity), 1))
    found = Sites(fnirs.info).grade(intensity)
    assert faults(found) == {"S1_D1": "flat", "S1_D2": "saturated", "S1_D3": "coupling", "S1_D4": "noisy"}


def test_scalp_coupling_is_the_pulses_share_of_the_power():
    rng = np.random.default_rng(0)
    pulse = np.sin(2 * np.pi * 1.2 * np.arange(20_000) / 10)
    noise = rng.standard_normal((20_000, 3, 2)) * np.array([0, 1.15, 100])[:, None]  # 1.15: as much, within the band
    np.testing.assert_allclose(scalp_coupling(5 + pulse[:, None, None] + noise, 10), [1, 0.5, 0], atol=0.04)


@pytest.mark.parametrize(("person", "usual"), [("S001", "good"), ("S007", "mains")])  # S007 has 30 µV at 60 Hz
def test_real_caps_are_graded_as_their_spectra_suggest(data, person, usual):
    eeg = read_recording(data / "eegmmidb" / person / f"{person}R04.edf").streams[0]
    verdicts = []
    for part in np.array_split(eeg.samples, 30):
        verdicts += [grade.verdict for grade in grade_eeg(part, eeg.info.sfreq)]
    assert verdicts.count(usual) > 0.9 * len(verdicts)


@pytest.mark.slow
def test_the_monitor_grades_without_a_window(tmp_path, cli):
    eeg = simulate(1)[0]
    eeg.samples[:, 14] = 0
    result = cli("monitor", "--source", f"file:{write_xdf(tmp_path / 'a.xdf', [eeg])}", "--headless", "--duration", 2.3)
    assert result.code == 0
    assert "EEG: 31 of 32 channels good; flat: C3." in result.out
    assert list(tmp_path.iterdir()) == [tmp_path / "a.xdf"]
