"""Faults of clocks, rates, names and units, from the sender or the file through to the decisions."""

import threading
from dataclasses import replace

import mne
import numpy as np
import pytest
import pyxdf

import bci
from bci.live.pipeline import Pipeline
from bci.recordings.log import entries
from drivers import Chunk, Driver
from drivers.core.acquisition import Acquisition
from drivers.core.clock import VirtualClock
from drivers.core.recording import Stream
from drivers.core.stream import trigger_stream
from drivers.files import read_recording
from drivers.lsl.library import load
from drivers.timing.timekeeper import Timekeeper
from drivers.xdf.layout import LOG
from tests.support.builders import (
    copied,
    decisions,
    eeg_stream,
    engine_for,
    finals,
    marker_stream,
    planted,
    rows,
    write_xdf,
)
from tests.support.senders import foreign_xdf, header, in_background, labelled, outlet, pace


@pytest.fixture(scope="module")
def outcomes(hybrid):
    return finals(hybrid.model, hybrid.streams)


def labels(decisions, modality):
    return [max(alone, key=alone.get) if (alone := d.modalities.get(modality)) else None for d in decisions]


class Sender(Driver):
    """Sends a stream on time, with the stamps that ``clock_of`` makes of the true times."""

    def __init__(self, stream, clock, clock_of):
        self.streams, self._stream, self._clock, self._sent = (stream.info,), stream, clock, 0
        self.timestamps = clock_of(stream.timestamps)

    def read(self, timeout):
        part = slice(self._sent, np.searchsorted(self._stream.timestamps, self._clock.now(), "right"))
        self._sent = part.stop
        return [Chunk(0, self._stream.samples[part], self.timestamps[part])] if part.stop > part.start else []


def live(hybrid, path, *clocks):
    """The final decisions of a virtual session with a sender per stream, which verifies and keeps the raw stamps."""
    clock = VirtualClock()
    senders = [Sender(stream, clock, sender_clock) for stream, sender_clock in zip(hybrid.streams, clocks, strict=True)]
    acquisition = Acquisition(senders, Timekeeper([[sender] for sender in senders], clock.now))
    pipeline = Pipeline(acquisition, clock, path, {})
    pipeline.attach(engine_for(hybrid.model, hybrid.streams), [])
    while clock.now() < hybrid.streams[0].timestamps[-1] + 0.1:
        clock.sleep(0.05)
        acquisition.poll()
        pipeline.step()
    pipeline.close()
    assert bci.replay(path, hybrid.path, verify=True)["n_mismatches"] == 0
    stored, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    assert all(
        np.array_equal(stream["time_stamps"], sender.timestamps)
        for stream, sender in zip(stored, senders, strict=False)
    )
    reports = [(entry["stream"], entry["what"]) for entry in entries(read_recording(path), LOG) if "what" in entry]
    return pipeline.finals, reports


@pytest.mark.slow
def test_eeg_in_unix_time_and_markers_in_uptime_are_restamped_from_the_start(hybrid, outcomes, tmp_path):
    heard, reports = live(hybrid, tmp_path / "a.xdf", lambda t: t + 1.7e9, np.copy, lambda t: t + 86_400)
    assert reports == [(0, "restamped"), (2, "restamped")]
    assert [d.label for d in heard] == [d.label for d in outcomes] and not any(d.flags for d in heard)
    np.testing.assert_allclose([d.onset for d in heard], [d.onset for d in outcomes], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("leap", [7200, -7200, -40])
def test_a_clock_that_leaps_while_live_voids_the_trial_it_touches_and_no_other(hybrid, outcomes, tmp_path, leap):
    moment = outcomes[2].onset + 2
    heard, reports = live(hybrid, tmp_path / "a.xdf", lambda t: t + leap * (t > moment), np.copy, np.copy)
    expected = labels(outcomes, "eeg")
    assert labels(heard, "eeg") == [*expected[:2], None, *expected[3:]] and "eeg:gap" in heard[2].flags
    assert reports == [(0, "restamped")]


@pytest.mark.parametrize("markers_reset", [True, False])
def test_after_a_reset_in_a_file_no_cue_lands_on_the_other_stretch(tmp_path, markers_reset):
    eeg, cues = planted()
    bci.train(write_xdf(tmp_path / "clean.xdf", [eeg, cues]), "a,b", tmp_path / "m")
    for stream in (eeg, cues)[: 1 + markers_reset]:
        stream.timestamps = stream.timestamps - 60 * (stream.timestamps > 64)
    heard = []
    result = bci.replay(write_xdf(tmp_path / "a.xdf", [eeg, cues]), tmp_path / "m", on_decision=heard.append)
    answered = [d for d in heard if d.final and d.label]
    assert all(d.label == d.cue for d in answered) and len(answered) == (23 if markers_reset else 1)
    assert "set back 1 time;" in " ".join(result["notes"])


@pytest.mark.slow
def test_a_stream_that_runs_at_another_rate_than_it_declares_is_flagged_and_left_out(hybrid):
    streams = copied(hybrid.streams)
    streams[1].timestamps /= 9.13 / 7.88
    late = [d for d in decisions(hybrid.model, streams) if 30 < d.time < 100]
    assert all("fnirs:wrong-rate" in d.flags for d in late if d.trial is None)
    assert not any("fnirs" in d.modalities for d in late if d.trial is None or d.onset > 30)


@pytest.mark.slow
@pytest.mark.parametrize(("declared", "delivered", "fits"), [(110, 128, True), (110, 110, False)])
def test_a_live_streams_rate_is_measured_before_a_model_is_refused(name, tmp_path, declared, delivered, fits):
    eeg, cues = planted()
    bci.train(write_xdf(tmp_path / "a.xdf", [eeg, cues]), "a,b", tmp_path / "m")
    sender, stop = outlet(name, rate=declared, channels=labelled(c.name for c in eeg.info.channels)), threading.Event()

    def send(done):
        timestamps = load().local_clock() + np.arange(len(eeg.timestamps)) / delivered
        pace(done, delivered, lambda a, b: sender.push_chunk(eeg.samples[a:b], timestamps[a:b].tolist()))

    def decode():
        options = {"record": tmp_path / "b.xdf", "stop": stop, "on_decision": lambda d: d.label and stop.set()}
        return bci.decode(tmp_path / "m", f"lsl:{name}", duration=30, **options)

    with in_background(send):
        if fits:
            assert "declares 110.00 Hz but delivered 128.00 Hz" in decode()["notes"][0] and stop.is_set()
            assert bci.replay(tmp_path / "b.xdf", tmp_path / "m", verify=True)["n_mismatches"] == 0
        else:
            with pytest.raises(bci.InputError, match=r"at 128 Hz, but .* runs at 110 Hz"):
                decode()


def test_eeg_stamped_in_bursts_is_no_dropout(hybrid, outcomes):
    streams = copied(hybrid.streams)
    streams[0].timestamps = np.ceil(streams[0].timestamps / 0.7) * 0.7 + np.arange(len(streams[0].timestamps)) * 1e-9
    heard = finals(hybrid.model, streams)
    assert labels(heard, "eeg") == labels(outcomes, "eeg") and not any(d.flags for d in heard)


@pytest.mark.slow
def test_twins_in_a_file_are_listed_and_an_empty_twin_of_the_markers_does_no_harm(tmp_path):
    (eeg, cues), (other, _) = planted(), planted(seed=1)
    path = write_xdf(tmp_path / "a.xdf", [other, eeg, rows(cues, slice(0)), cues])
    with pytest.raises(bci.InputError, match=r"'eeg#1', 'eeg#2'\. Choose with `streams`"):
        bci.evaluate(path, "a,b")
    assert bci.evaluate(path, "a,b", streams="eeg#2")["auc"] == 1 > bci.evaluate(path, "a,b", streams="eeg#1")["auc"]


@pytest.mark.slow
def test_a_live_twin_is_chosen_by_the_source_that_the_refusal_lists(name, tmp_path):
    twins = [outlet(name, count=count, source_id=f"amp{count}") for count in (2, 3)]
    with pytest.raises(bci.InputError, match=rf"'lsl:{name}\?source_id=amp3' \(3 channels"):
        bci.record(f"lsl:{name}", tmp_path / "a.xdf")
    bci.record(f"lsl:{name}?source_id=amp3", tmp_path / "a.xdf", duration=0.1)
    assert bci.info(tmp_path / "a.xdf")["streams"][0]["n_channels"] == twins[1].channel_count


@pytest.mark.slow
@pytest.mark.parametrize("form", ["text", "integer", "float", "sampled", "channel"])
def test_markers_of_every_form_start_the_same_trials_at_unsmoothed_times(tmp_path, form):
    eeg, cues = planted()
    codes, at = 1 + (cues.samples[:, :1] == "b"), np.searchsorted(eeg.timestamps, cues.timestamps) + np.arange(24) % 5
    line = np.zeros((len(eeg.timestamps), 1))
    line[at[:, None] + np.arange(20), 0] = codes
    channels, samples = labelled(c.name for c in eeg.info.channels), eeg.samples
    markers = {
        "text": [(header("cues", "Markers", 1, 0, "string"), codes.astype(str), eeg.timestamps[at])],
        "integer": [(header("cues", "Markers", 1, 0, "int32"), codes, eeg.timestamps[at])],
        "float": [(header("cues", "Markers", 1, 0, "double64"), codes, eeg.timestamps[at])],
        "sampled": [(header("cues", "Markers", 1, 128), line, eeg.timestamps)],
        "channel": [],
    }[form]
    if form == "channel":
        channels, samples = channels + labelled(["STI"], "stim"), np.hstack((samples, line))
    path = foreign_xdf(
        tmp_path / "a.xdf", (header("eeg", rate=128, channels=channels), samples, eeg.timestamps), *markers
    )
    heard = []
    bci.replay(path, bci.train(path, "1,2", tmp_path / "m")["model"], on_decision=heard.append)
    trials = [(d.onset, d.label) for d in heard if d.final]
    assert trials == list(zip(eeg.timestamps[at], codes[:, 0].astype(str), strict=True))


def test_a_cue_that_also_reaches_a_late_devices_trigger_input_is_one_trial(hybrid, outcomes, tmp_path):
    cues = hybrid.streams[2]
    streams = [*hybrid.streams, Stream(trigger_stream("sim-fnirs"), cues.samples, cues.timestamps + 2.0)]
    assert [(d.onset, d.label) for d in finals(hybrid.model, streams)] == [(d.onset, d.label) for d in outcomes]
    assert bci.info(write_xdf(tmp_path / "a.xdf", streams))["markers"] == bci.info(hybrid.test)["markers"]


def test_the_same_cue_twice_on_one_stream_is_two_whatever_another_stream_repeats(tmp_path):
    twice = marker_stream(["go", "go"], [1.0, 2.0])
    copy = Stream(trigger_stream("amp"), twice.samples, twice.timestamps + 0.8)
    assert bci.info(write_xdf(tmp_path / "a.xdf", [twice, copy]))["markers"] == {"go": 2}


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "V"), (1e-3, "mV")])
@pytest.mark.parametrize("ending", ["xdf", "vhdr"])
def test_a_wrong_unit_is_noticed_beneath_an_offset_and_can_be_overruled(tmp_path, factor, unit, ending):
    true = 4000 + np.random.default_rng(0).normal(0, 15, (1280, 3))
    for name, values in (("right", true), ("wrong", true * factor)):
        if ending == "xdf":
            write_xdf(tmp_path / f"{name}.xdf", [eeg_stream(values)])
        else:
            raw = mne.io.RawArray(values.T * 1e-6, mne.create_info(3, 128.0, "eeg"), verbose="error")
            mne.export.export_raw(tmp_path / f"{name}.vhdr", raw, verbose="error")
    wrong = tmp_path / f"wrong.{ending}"
    assert bci.info(tmp_path / f"right.{ending}")["notes"] == [] == bci.info(wrong, unit=unit)["notes"]
    assert f"add unit='{unit}'." in bci.info(wrong)["notes"][0]
    told = bci.record(f"file:{wrong}", tmp_path / "a.xdf", speed=20, duration=6)
    assert [report["event"] for report in told["reports"]] == ["implausible"]
    bci.record(f"file:{wrong}", tmp_path / "b.xdf", speed=100, unit=unit)
    np.testing.assert_allclose(read_recording(tmp_path / "b.xdf").streams[0].samples, true, rtol=1e-6)


def test_volts_taken_for_microvolts_never_get_a_label(hybrid):
    eeg = replace(hybrid.streams[0], samples=hybrid.streams[0].samples * np.float32(1e-6))
    assert {d.label for d in decisions(hybrid.model, [eeg, *hybrid.streams[1:]], "eeg")} == {None}
