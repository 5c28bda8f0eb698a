"""Where live samples and decisions pass from one thread to another: nobody slow may cost anything."""

import json
import os
import queue
import threading

import numpy as np
import pytest

from bci.cli.printer import DecisionPrinter
from bci.engine.decision import Decision
from drivers.core.acquisition import Acquisition
from drivers.core.base import BufferedDriver, Chunk
from tests.support.builders import eeg_stream

PATIENCE = 30  # seconds, so that a fault fails and does not hang


class Counting(BufferedDriver):
    """Each sample is its own number. Notes who reads, and fails if two do at once."""

    def __init__(self, fails_on=None):
        self.streams, self.readers = [eeg_stream(np.zeros((1, 1))).info], queue.SimpleQueue()
        self._count, self._busy, self._fails_on = 0, threading.Lock(), fails_on

    def read(self, timeout, n_samples=1):
        assert self._busy.acquire(blocking=False) and threading.current_thread() is not self._fails_on
        threading.Event().wait(0.002)
        numbers, self._count = np.arange(self._count, self._count + n_samples, dtype=float), self._count + n_samples
        self.readers.put(threading.current_thread())
        self._busy.release()
        return [Chunk(0, numbers[:, None], numbers / 128)]


@pytest.mark.slow
def test_a_consumer_reads_for_itself_and_the_source_is_still_read_while_it_is_away():
    acquisition = Acquisition([driver := Counting()])
    reader, this_thread = acquisition.rings[0].reader(), threading.current_thread()
    acquisition.start()
    for _ in range(2):
        for _ in range(1000):
            acquisition.wait_for(0, 4, PATIENCE)
            if this_thread in [driver.readers.get() for _ in range(driver.readers.qsize())]:
                break
        else:
            pytest.fail("the consumer never had a turn")
        assert all(driver.readers.get(timeout=PATIENCE) is not this_thread for _ in range(5))
    acquisition.close()
    acquisition.check()
    numbers = reader.read().samples[:, 0]
    assert np.array_equal(numbers, np.arange(len(numbers)))


def test_an_error_on_the_consumers_turn_is_the_sources_failure():
    acquisition = Acquisition([Counting(fails_on=threading.current_thread())])
    acquisition.start()
    with pytest.raises(Exception, match="Source 'eeg' failed"):
        for _ in range(1000):
            acquisition.wait_for(0, 4, PATIENCE)
            acquisition.check()
    acquisition.close()


def decision(number, label="left", **changes):
    odds = {label or "left": 0.75, "right": 0.25}
    fields = {"label": label, "probabilities": odds, "modalities": {"eeg": odds}, "flags": (), "seen": {"eeg": number}}
    fields |= {"trial": None, "onset": None, "cue": None, "final": False, "cause": "hop"}
    return Decision(time=number / 16, **fields | changes)


def test_a_reader_that_stays_away_holds_nothing_up_and_gets_every_line_in_order():
    source, sink = os.pipe()
    with os.fdopen(source) as lines, os.fdopen(sink, "w") as out, DecisionPrinter(out, threading.Event()) as printer:
        for number in range(1500):  # several times what a pipe holds, and one line too long to go in at once
            printer(decision(number, "long" * 2000 if number == 20 else "left"))
        assert [json.loads(lines.readline())["seen"]["eeg"] for _ in range(1500)] == [*range(1500)]


def test_a_reader_that_has_gone_stops_the_decoding():
    (source, sink), stop = os.pipe(), threading.Event()
    os.close(source)
    with os.fdopen(sink, "w") as out, DecisionPrinter(out, stop) as printer:
        printer(decision(0))
    assert stop.is_set()
