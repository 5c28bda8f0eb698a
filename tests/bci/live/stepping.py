"""Live runs that take no real time: a clock that the test moves, and senders that follow it."""

from types import SimpleNamespace

import numpy as np

import bci
from bci.live.pipeline import Pipeline
from bci.recordings.log import entries
from decoders.model_file import load_model
from drivers import Chunk, Driver
from drivers.core.acquisition import Acquisition
from drivers.files import read_recording
from drivers.timing.timekeeper import Timekeeper
from drivers.xdf.layout import DECISIONS, LOG
from tests.support.builders import engine_for, planted, write_xdf


class SteppedClock:
    """A clock that counts as the real one, but moves only when told to."""

    def __init__(self, speed=1.0):
        self.speed = speed
        self.time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds


class ScheduledSender(Driver):
    """Sends each sample of a stream at its time in ``arrivals``, at most ``most`` in one read."""

    def __init__(self, stream, clock, arrivals, most):
        self.streams = (stream.info,)
        self._stream = stream
        self._clock = clock
        self._arrivals = arrivals
        self._most = most
        self._n_sent = 0

    def read(self, timeout):
        n_due = int(np.searchsorted(self._arrivals, self._clock.now(), "right"))
        part = slice(self._n_sent, min(n_due, self._n_sent + self._most))
        self._n_sent = part.stop
        if part.stop == part.start:
            return []
        return [Chunk(0, self._stream.samples[part], self._stream.timestamps[part])]


def small_model(folder, **planting):
    """Planted EEG with its cues, the file that holds them, and a model of it."""
    streams = planted(**planting)
    file = write_xdf(folder / "planted.xdf", streams)
    path = folder / "planted.model"
    bci.train(file, "a,b", path)
    return SimpleNamespace(streams=streams, file=file, path=path, model=load_model(path))


def stepped_run(trained, streams, path, moments, *, arrivals=None, speed=1.0, most=1024, before=None, is_retimed=False):
    """Decode and record ``streams``, with a turn of the loop at each of ``moments``, and check that it verifies.

    ``arrivals`` has the times at which each stream's samples come, by default their timestamps. ``before`` is called
    with the pipeline and the time before each turn. In the result, ``moments`` are those at which each was ``heard``.
    If ``is_retimed``, the senders' clocks are corrected as those of LSL streams are.
    """
    clock = SteppedClock(speed)
    arrivals = arrivals or [stream.timestamps for stream in streams]
    senders = [ScheduledSender(stream, clock, times, most) for stream, times in zip(streams, arrivals, strict=True)]
    acquisition = Acquisition(senders, Timekeeper([senders], clock.now) if is_retimed else None)
    pipeline = Pipeline(acquisition, clock, path, {})
    run = SimpleNamespace(pipeline=pipeline, heard=[], moments=[], engine=engine_for(trained.model, streams))
    pipeline.attach(run.engine, [run.heard.append, lambda _: run.moments.append(clock.now())])
    for moment in moments:
        clock.time = float(moment)
        if before:
            before(pipeline, clock.time)
        acquisition.poll()
        pipeline.step()
    pipeline.close()
    assert bci.replay(path, trained.path, verify=True, exact=True)["n_mismatches"] == 0
    run.log = entries(read_recording(path), LOG)
    return run


def recorded_decisions(path):
    """The decisions in a recording."""
    return [bci.Decision.from_stored(entry) for entry in entries(read_recording(path), DECISIONS)]
