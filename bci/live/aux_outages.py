"""Reading fNIRS and its auxiliary stream while one of the two is silent."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bci.engine.aux_join import AUX, MOST_LATE
from bci.engine.stream_selection import Inputs
from bci.live.health import StreamMonitor
from decoders.core.hops import gap_seconds
from drivers.core.ring import Block, RingReader
from drivers.core.stream import StreamInfo

_MOST_AUX_SECONDS = 60.0  # of auxiliary samples that wait in the engine for a silent fNIRS stream


class AuxOutages:
    """A gate between the rings and an engine that joins auxiliary signals to its fNIRS.

    The engine queues each of the two streams until the other has come. So while one is silent, the other stays in its
    ring, whose size is fixed. When the auxiliary stream is back, the fNIRS of the time that it has missed is skipped.
    ``record`` logs that for a replay.
    """

    def __init__(
        self, inputs: Inputs, infos: Sequence[StreamInfo], monitor: StreamMonitor, record: Callable[..., None]
    ) -> None:
        self._aux = inputs[AUX]
        self._fnirs = inputs["fnirs"]
        self._monitor = monitor
        self._record = record
        self._gap = gap_seconds("fnirs", infos[self._fnirs].sfreq)
        self._is_holding = False  # whether fNIRS has been left in its ring
        self._back_since: float | None = None  # the first auxiliary timestamp after that
        self.name = infos[self._aux].name
        self.n_outages = 0

    @property
    def is_silent(self) -> bool:
        """Whether the auxiliary stream is silent."""
        return self._aux in self._monitor.silent

    def read(self, role: str, reader: RingReader) -> Block | None:
        """What the engine should get next of the stream in ``role``. The auxiliary stream has to be read first."""
        if role == AUX:
            return self._read_aux(reader)
        if role == "fnirs":
            return self._read_fnirs(reader)
        return reader.read()

    def _read_aux(self, reader: RingReader) -> Block | None:
        monitor = self._monitor
        if not self.is_silent and monitor.now - monitor.watchdogs[self._fnirs].heard > _MOST_AUX_SECONDS:
            return None
        block = reader.read()
        if block and self._is_holding and self._back_since is None:
            self._back_since = float(block.timestamps[0] + block.offsets[0])
        return block

    def _read_fnirs(self, reader: RingReader) -> Block | None:
        if self.is_silent and self._back_since is None:
            self.n_outages += not self._is_holding
            self._is_holding = True
            return None
        block = reader.read()
        back_since = self._back_since
        self._is_holding = False
        self._back_since = None
        if block is None or back_since is None or not math.isfinite(back_since):
            return block
        return self._without_missed(block, back_since)

    def _without_missed(self, block: Block, back_since: float) -> Block:
        """A block without the samples that have no auxiliary ones, if there are enough for the engine to see a gap."""
        times = block.timestamps + block.offsets
        n_missed = min(int(np.count_nonzero(times < back_since - MOST_LATE)), len(times) - 1)
        if not (block.lost or times[n_missed] - times[0] > 2 * self._gap):  # with room for the timestamps' jitter
            return block
        self._record("skipped", stream=self._fnirs, start=block.start - block.lost, count=block.lost + n_missed)
        kept = slice(n_missed, None)
        return Block(block.start + n_missed, 0, block.samples[kept], block.timestamps[kept], block.offsets[kept])
