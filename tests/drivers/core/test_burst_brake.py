"""A backlog that is longer than a ring does not overrun the ring's readers."""

import time

import numpy as np

from drivers.core import burst_brake
from drivers.core.acquisition import Acquisition
from drivers.core.base import Chunk, Driver
from tests.support.builders import eeg_stream

N_SAMPLES = 20_000


class Backlog(Driver):
    """Has all its samples ready at once. Each is its own number."""

    def __init__(self):
        self.streams = [eeg_stream(np.zeros((1, 1))).info]
        self._n_sent = 0

    def read(self, timeout):
        if self._n_sent == N_SAMPLES:
            raise EOFError
        numbers = np.arange(self._n_sent, self._n_sent + 100, dtype=float)
        self._n_sent += 100
        return [Chunk(0, numbers[:, None], numbers / 128)]


def started(monkeypatch):
    monkeypatch.setattr("drivers.core.acquisition.RING_BYTES", (96_000, 96_000))  # 4,000 samples
    acquisition = Acquisition([Backlog()])
    reader = acquisition.rings[0].reader()
    acquisition.start()
    return acquisition, reader


def test_a_reader_that_comes_only_now_and_then_loses_nothing(monkeypatch):
    monkeypatch.setattr(burst_brake, "_PATIENCE", 60.0)
    acquisition, reader = started(monkeypatch)
    numbers = []
    while not acquisition.ended or reader.n_unread:
        time.sleep(0.02)
        if block := reader.read():
            numbers += block.samples[:, 0].tolist()
    acquisition.close()
    assert numbers == list(range(N_SAMPLES))


def test_a_reader_that_has_stalled_does_not_stop_the_source(monkeypatch):
    monkeypatch.setattr(burst_brake, "_PATIENCE", 0.05)
    acquisition, reader = started(monkeypatch)
    while not acquisition.ended:
        acquisition.wait(1.0)
    acquisition.close()
    assert reader.read().lost == N_SAMPLES - 4000
