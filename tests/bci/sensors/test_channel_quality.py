"""The grades of electrodes and optical pairs, on planted faults and on real caps."""

import re

import numpy as np
import pytest
from scipy.signal import sosfilt

from bci.sensors.channel_quality import Sites
from bci.sensors.decoder_use import DecoderUse, use_by_model, use_by_plan
from decoders.core.settings import Settings
from decoders.quality import eeg_filters, grade_eeg, scalp_coupling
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
    assert faults(found) == {"F3": "flat", "Fz": "saturated", "F8": "noisy", "FC5": "saturated"}
    assert {name for name, grade in found.items() if grade.matters} == set(faults(found))
    assert found["F4"].harmless == "mains"
    assert re.search("harmless mains hum of 4[1-4] µV at 60 Hz", found["F4"].detail)

    intensity = fnirs.samples
    intensity[:, 0] = 0
    intensity[-5, 2] = np.nan
    intensity[:, 4:6] = rng.normal(1, 0.01, (len(intensity), 2))
    intensity[:, 6:8] *= rng.uniform(0.5, 1.5, (len(intensity), 1))
    intensity[:, 10:12] /= 500
    found = Sites(fnirs.info).grade(intensity)
    assert found.pop(fnirs.info.channels[10].pair).verdict == "dark"
    assert faults(found) == {"S1_D1": "flat", "S1_D2": "saturated", "S1_D3": "coupling", "S1_D4": "noisy"}


def test_scalp_coupling_is_the_pulses_share_of_the_power():
    rng = np.random.default_rng(0)
    pulse = np.sin(2 * np.pi * 1.2 * np.arange(20_000) / 10)
    noise = rng.standard_normal((20_000, 3, 2)) * np.array([0, 1.15, 100])[:, None]  # 1.15: as much, within the band
    np.testing.assert_allclose(scalp_coupling(5 + pulse[:, None, None] + noise, 10), [1, 0.5, 0], atol=0.04)


@pytest.mark.parametrize(
    ("bands", "hum", "verdict"), [(None, 40, "good"), (None, 600, "mains"), (((30.0, 55.0),), 40, "mains")]
)
def test_hum_matters_if_it_gets_through_the_decoders_filters(bands, hum, verdict):
    times = np.arange(4 * 512) / 512
    sine = np.sqrt(2) * hum * np.sin(2 * np.pi * 50 * times)
    samples = np.random.default_rng(0).normal(0, 30, (len(times), 4)) + sine[:, None]
    filters = eeg_filters(Settings(bands=bands), 512)
    grades = grade_eeg(samples, 512, filters)
    assert [(grade.verdict, grade.matters) for grade in grades] == [(verdict, verdict == "mains")] * 4
    if verdict == "mains":
        leak = max(sosfilt(sos, sine)[512:].std() for sos in filters)
        assert float(re.search(r"of which (\d+)", grades[0].detail)[1]) == pytest.approx(leak, rel=0.1)
    assert grade_eeg(samples, 512, [])[0].verdict == "mains"  # for a decoder that filters nothing


@pytest.mark.parametrize("noisy", [[14], [0, 5, 14, 18, 30], range(32)])
def test_moderate_noise_matters_on_any_number_of_electrodes(noisy):
    eeg = simulate(1)[0]
    samples = eeg.samples.copy()
    samples[:, noisy] += np.random.default_rng(0).normal(0, 80, (len(samples), len(noisy)))
    assert [grade.matters for grade in grade_eeg(samples[-1024:], 256)] == [column in noisy for column in range(32)]


def test_a_fault_does_not_matter_on_an_electrode_that_the_decoder_does_not_use():
    eeg = simulate(1)[0]
    sites = Sites(eeg.info)
    samples = eeg.samples.copy()
    samples[:, [sites.names.index("Fp1"), sites.names.index("C3")]] = 0
    for use, mattering in [
        (DecoderUse(), ["Fp1", "C3"]),
        (use_by_plan(Settings(), None, eeg.info), ["C3"]),
        (use_by_plan(Settings(channels=("FP1", "C4")), None, eeg.info), ["Fp1"]),
    ]:
        grades = sites.grade(samples, use)
        assert faults(grades) == {"Fp1": "flat", "C3": "flat"}
        assert [name for name, grade in grades.items() if grade.matters] == mattering


def test_the_use_that_is_planned_is_that_of_the_trained_model(hybrid):
    eeg, fnirs, _ = (stream.info for stream in hybrid.streams)
    assert use_by_plan(Settings(), None, eeg) == use_by_model(hybrid.model, eeg)
    assert use_by_model(hybrid.model, fnirs).sites == set(Sites(fnirs).names)


@pytest.mark.parametrize("person", range(1, 24, 2))
def test_real_caps_are_mostly_good_and_spoilt_electrodes_matter(data, person):
    eeg = read_recording(data / "eegmmidb" / f"S{person:03}" / f"S{person:03}R04.edf").streams[0]
    rng = np.random.default_rng(person)
    clean = []
    for start in range(0, 19_000, 3200):
        samples = eeg.samples[start : start + 640].copy()
        clean += grade_eeg(samples, 160)
        flat, missing, wild, noisy = spoilt = rng.choice(64, 4, replace=False)
        samples[:, flat] = 0
        samples[:, missing] = np.nan
        samples[:, wild] += np.cumsum(rng.normal(0, 100, 640))
        samples[:, noisy] += rng.normal(0, 80, 640)
        grades = grade_eeg(samples, 160)
        assert all(grades[column].matters for column in spoilt)
    assert np.mean([grade.verdict == "good" for grade in clean]) > 0.7
    if person == 7:  # 30 µV at 60 Hz
        assert np.mean([grade.harmless == "mains" for grade in clean]) > 0.95


@pytest.mark.parametrize(
    "path", ["fnirs-homer3-tapping/subj3/FingerTapping_20131009.nirs", "fnirs-finemi-imagery/subject3/block2"]
)
def test_real_probes_are_mostly_good_and_each_dark_pair_matters(data, path):
    fnirs = next(stream for stream in read_recording(data / path).streams if stream.info.kind == "fnirs")
    sites = Sites(fnirs.info)
    clean = []
    for pair, name in enumerate(sites.names):
        samples = fnirs.samples[30 * pair :][: sites.n_samples].astype(float)
        clean += [grade.verdict for grade in sites.grade(samples).values()]
        samples[:, sites.columns[pair]] /= 500
        assert sites.grade(samples)[name].verdict == "dark"
    assert clean.count("good") > 0.75 * len(clean) and "dark" not in clean


@pytest.mark.slow
def test_the_monitor_grades_without_a_window(tmp_path, cli):
    eeg = simulate(1)[0]
    eeg.samples += 40 * np.sin(2 * np.pi * 60 * eeg.timestamps)[:, None]
    eeg.samples[:, 14] = 0
    result = cli("monitor", "--source", f"file:{write_xdf(tmp_path / 'a.xdf', [eeg])}", "--headless", "--duration", 2.3)
    assert result.code == 0
    assert "EEG: 31 of 32 channels good; flat: C3. Harmless: mains hum on 31 channels." in result.out
    assert list(tmp_path.iterdir()) == [tmp_path / "a.xdf"]
