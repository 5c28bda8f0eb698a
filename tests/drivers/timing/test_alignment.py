"""Devices that share nothing but triggers."""

from dataclasses import replace

import numpy as np
import pytest
import pyxdf

import bci
from drivers import Chunk, Driver, SourceError
from drivers.core.acquisition import Acquisition
from drivers.core.base import text_samples
from drivers.core.recording import Stream
from drivers.core.stream import trigger_stream
from drivers.files import read_recording
from drivers.timing.alignment import Triggers, align
from drivers.timing.timekeeper import Timekeeper
from tests.support.builders import marker_stream, write_xdf


def triggers(codes, times, period=0.0):
    return Triggers([str(code) for code in codes], np.asarray(times, float), period)


@pytest.mark.parametrize("seed", range(10))
def test_offset_and_drift_are_found_although_each_side_misses_some_and_has_extra_ones(seed):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.uniform(3, 20, 300))
    codes = rng.integers(1, 4, 300)
    offset = rng.uniform(-2000, 2000)
    drift = rng.uniform(-3e-4, 3e-4)
    theirs = (truth - offset) / (1 + drift) + rng.normal(0, 0.002, 300)
    we_see = (rng.random(300) > 0.05) & (np.arange(300) > 20)
    they_see = rng.random(300) > 0.05
    their_codes = np.where(rng.random(300) < 0.03, 9, codes)
    fit = align(triggers(codes[we_see], truth[we_see]), triggers(their_codes[they_see], theirs[they_see]))
    shared = we_see & they_see & (their_codes == codes)
    line = np.polyfit(theirs[shared], truth[shared], 1)
    np.testing.assert_allclose(theirs + fit.correction(theirs), np.polyval(line, theirs), atol=1e-6)
    summary = fit.summary()
    assert summary["n_triggers"] == shared.sum() and summary["residual"] == pytest.approx(0.002, rel=0.2)
    assert summary["drift_ppm"] == pytest.approx(drift * 1e6, abs=1)


def test_a_device_with_four_trigger_lines_matches_the_lower_bits():
    times = np.array([1, 4, 5.5, 11, 13])
    assert align(triggers([17, 34, 17, 51, 34], times), triggers([1, 2, 1, 3, 2], times - 7)).offset == pytest.approx(7)


@pytest.mark.parametrize("seed", range(20))
def test_triggers_of_different_sessions_are_refused(seed):
    rng = np.random.default_rng(seed)
    sessions = [triggers(rng.integers(1, 3, 40), np.cumsum(rng.uniform(7, 9, 40)), period) for period in (0.002, 0.1)]
    with pytest.raises(SourceError):
        align(*sessions)


def test_regular_triggers_are_accepted_only_if_none_is_missing():
    times = 30.0 * np.arange(12)
    assert align(triggers([1] * 12, times), triggers([1] * 12, times + 5)).periodic
    with pytest.raises(SourceError, match="so regular"):
        align(triggers([1] * 12, times), triggers([1] * 11, times[1:] + 5))


@pytest.mark.slow
def test_two_files_are_merged_and_decode_like_one(hybrid, tmp_path, cli):
    eeg, fnirs, cues = hybrid.streams

    def device_clock(times):
        return (times - 41.7) * (1 + 4e-4)

    files = [
        write_xdf(tmp_path / "eeg.xdf", [eeg, cues]),
        write_xdf(tmp_path / "nirs.xdf", [replace(s, timestamps=device_clock(s.timestamps)) for s in (fnirs, cues)]),
    ]
    result = cli("align", *files, "-o", tmp_path / "both.xdf")
    assert result.code == 0 and "drift -399.8 ppm; residual 0.0 ms rms" in result.out
    np.testing.assert_allclose(read_recording(tmp_path / "both.xdf").streams[2].timestamps, fnirs.timestamps, atol=1e-6)
    assert len(pyxdf.load_xdf(tmp_path / "both.xdf")[0]) == 6
    assert bci.info(tmp_path / "both.xdf")["markers"] == bci.info(hybrid.test)["markers"]
    merged, whole = (bci.replay(path, hybrid.path) for path in (tmp_path / "both.xdf", hybrid.test))
    assert (merged["n_trials"], merged["modalities"]) == (6, whole["modalities"])
    unmarked = write_xdf(tmp_path / "few.xdf", [fnirs, marker_stream(["left"], [3])])
    refused = cli("align", files[0], unmarked, "-o", tmp_path / "no.xdf")
    assert refused.code == 2 and "at least 3 triggers" in refused.err and not (tmp_path / "no.xdf").exists()


class Device(Driver):
    """Sends a stream and its trigger input a second at a time, stamped ``late``."""

    def __init__(self, stream: Stream, cues: Stream, late: float):
        self.streams = (stream.info, trigger_stream(stream.info.name))
        self.now = 0
        seen = stream.timestamps[np.searchsorted(stream.timestamps, cues.timestamps)]
        self._parts = [(stream.samples, stream.timestamps + late), (text_samples(cues.samples[:, 0]), seen + late)]

    def read(self, timeout):
        self.now += 1
        chunks = []
        for index, (samples, timestamps) in enumerate(self._parts):
            is_due = (self.now - 1 <= timestamps) & (timestamps < self.now)
            if is_due.any():
                chunks.append(Chunk(index, samples[is_due], timestamps[is_due]))
        return chunks


@pytest.mark.parametrize("late", [0.0, 1.4])
def test_a_live_devices_delay_is_taken_off_and_timestamps_that_agree_are_left_alone(hybrid, late):
    eeg, fnirs, cues = hybrid.streams
    devices = [Device(fnirs, cues, late), Device(eeg, cues, 0.0)]
    timekeeper = Timekeeper([[device] for device in devices], lambda: devices[0].now)
    acquisition = Acquisition(devices, timekeeper)
    for _ in range(130):
        acquisition.poll()
    (fit,) = timekeeper.alignments()
    assert (fit["name"], fit["reference"], fit["applied"]) == ("sim-fnirs", "sim-eeg", late > 0)
    assert acquisition.rings[0].since(0).offsets[-1] == pytest.approx(-late, abs=0.02 * late)
    assert fit["n_triggers"] == len(cues.timestamps) and fit["max_residual"] < 0.06
    assert len(acquisition.breaks[0]) == (late > 0) and not acquisition.rings[2].since(0).offsets.any()
