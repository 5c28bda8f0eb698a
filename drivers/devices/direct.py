"""What every directly connected device has in common: its streams, stamps, markers and losses."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import pairwise

import numpy as np

from drivers.address import Address
from drivers.core.base import Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo, aux_stream, trigger_stream
from drivers.counter import SampleCounter
from drivers.timing.limits import longest_slip
from drivers.timing.sample_clock import SampleClock
from drivers.trigger_line import TriggerLine

POLL_SECONDS = 0.002  # for the libraries that cannot wait for data themselves
_PATIENCE = 3.0  # seconds without data after which a library's device is opened again


def electrodes(names: Sequence[str], channel_type: str = "eeg") -> list[Channel]:
    return [Channel(name=name, type=channel_type, unit="microvolts") for name in names]


def first_few(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (" and more" if len(names) > 8 else "")


class Direct(Driver):
    """Gives a signal stream, an auxiliary one, and markers from the first auxiliary channel of type trigger.

    A subclass opens its device in ``_open``, calls ``_describe`` there, and leaves on ``_closing`` whatever has
    to be undone, so that a failure halfway releases the device too.
    """

    def __init__(self, address: Address) -> None:
        self._pending: list[tuple[int, np.ndarray]] = []  # rows without stamps, after how many lost ones
        self._failure: Exception | None = None
        self._closing = ExitStack()
        try:
            self._open(address)
        except BaseException:
            self._closing.close()
            raise
        self._heard = time.perf_counter()

    @abstractmethod
    def _open(self, address: Address) -> None: ...

    @abstractmethod
    def _fetch(self, timeout: float) -> np.ndarray | None:
        """New rows (n_samples, signal channels + auxiliary channels) in our units. Raise when the device fails."""

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        """The trigger input in each of the rows."""
        return rows[:, self._trigger]

    def _describe(
        self,
        signal: StreamInfo,
        extras: Sequence[Channel],
        line: TriggerLine,
        *,
        counter: str = "",
        wrap: int | None = None,
        lag: float = 0.0,
    ) -> None:
        """``counter`` names the one of the ``extras`` that counts samples."""
        self.streams = streams = [signal]
        self._line, self._clock = line, SampleClock(signal.kind, signal.sfreq, lag)
        self._count = SampleCounter(self, signal, wrap)
        columns = list(enumerate(extras, signal.n_channels))
        self._trigger = next((at for at, channel in columns if channel.type == "trigger"), None)
        self._counter = next((at for at, channel in columns if channel.name == counter), None)
        if extras:
            streams.append(aux_stream(signal, extras))
        if self._trigger is not None:
            streams.append(trigger_stream(signal.name))

    def read(self, timeout: float) -> list[Chunk]:
        if self._failure:
            raise self._failure
        rows = None
        try:
            rows = self._fetch(min(timeout, 0.05) if self._pending else timeout)
        except (SourceError, EOFError) as error:
            if not self._pending:
                raise
            self._failure = error  # what came before it is delivered first
        now, n_new = time.perf_counter(), 0
        if rows is not None and len(rows):
            self._heard = now
            holes = [] if self._counter is None else self._count(rows[:, self._counter])
            for (start, lost), (stop, _) in pairwise([(0, 0), *holes, (len(rows), 0)]):
                self._pending.append((lost, rows[start:stop]))
                n_new += lost + stop - start
        if not self._clock.arrive(n_new, now):
            if timeout > 0 and not self._failure:
                return []
            self._clock.settle(now)
        return self._release()

    def close(self) -> None:
        self._closing.close()

    def _give_up_if_silent(self) -> None:
        if time.perf_counter() - self._heard > _PATIENCE:
            raise SourceError(f"it has sent nothing for {_PATIENCE:g} s")

    def _idle(self, timeout: float) -> None:
        """After a look at a library that had nothing new."""
        self._give_up_if_silent()
        time.sleep(min(timeout, POLL_SECONDS))

    def _release(self) -> list[Chunk]:
        signal, chunks = self.streams[0], []
        if slipped := self._clock.slipped:
            self._clock.slipped = 0.0
            self.report(
                "fell-behind",
                f"'{signal.name}' is {slipped:.2f} s short of samples at {signal.sfreq:g} Hz. It paused or lost "
                "some; if this repeats, its rate or number of channels is stated wrongly.",
                breaks=slipped > longest_slip(signal.kind, signal.sfreq),
                seconds=slipped,
            )
        for lost, rows in self._pending:
            timestamps = self._clock.timestamps(lost + len(rows))[lost:]
            if len(rows):
                chunks.append(Chunk(0, rows[:, : signal.n_channels].astype(signal.dtype), timestamps))
                if len(self.streams) > 1:
                    chunks.append(Chunk(1, rows[:, signal.n_channels :], timestamps))
                if self._trigger is not None:
                    markers, at = self._line(self._levels(rows))
                    chunks += [Chunk(2, markers, timestamps[at])] if len(at) else []
        self._pending.clear()
        return chunks
