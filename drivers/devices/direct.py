"""The base class of directly connected devices, which makes their streams, timestamps, markers and loss reports."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from drivers.address import Address
from drivers.core.base import Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo, aux_stream, trigger_stream
from drivers.counter import SampleCounter
from drivers.timing.limits import longest_slip
from drivers.timing.sample_clock import SampleClock
from drivers.trigger_line import TriggerLine

POLL_SECONDS = 0.002  # between polls of a library that cannot wait for data itself
_SILENCE_SECONDS = 3.0  # without data, after which a library's device is opened again
_PENDING_TIMEOUT = 0.05  # the longest wait for more data while rows are held back


def electrodes(names: Sequence[str], channel_type: str = "eeg") -> list[Channel]:
    """Describe electrode channels whose values are in µV."""
    return [Channel(name=name, type=channel_type, unit="microvolts") for name in names]


def first_few(names: Sequence[str]) -> str:
    """List up to eight names for a message, and say whether there are more."""
    listed = ", ".join(names[:8])
    return f"{listed} and more" if len(names) > 8 else listed


class Direct(Driver):
    """The base class for a device that delivers rows of samples without timestamps.

    It gives up to three streams: the signal, the auxiliary channels, and markers from the first auxiliary channel of
    type ``trigger``.

    A subclass opens its device in ``_open``, calls ``_describe`` there, and reads rows in ``_fetch``. It registers
    whatever has to be undone on the ``ExitStack`` named ``_closing``, so that a failure halfway releases the device
    too. To deliver some last rows before an error, ``_fetch`` returns them and stores the error in ``_failure``.
    """

    def __init__(self, address: Address) -> None:
        # Rows that have no timestamps yet, each block with the number of samples that were lost before it.
        self._pending: list[tuple[int, np.ndarray]] = []
        self._failure: Exception | None = None
        self._closing = ExitStack()
        try:
            self._open(address)
        except BaseException:
            self._closing.close()
            raise
        self._last_data_time = time.perf_counter()

    @abstractmethod
    def _open(self, address: Address) -> None:
        """Check the settings, connect to the device, call ``_describe`` and start acquiring."""

    @abstractmethod
    def _fetch(self, timeout: float) -> np.ndarray | None:
        """Wait up to ``timeout`` seconds for new rows (n_samples, signal channels + auxiliary channels).

        Values are in the units of their ``Channel``. Return None if nothing came, and raise if the device fails.
        """

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        """Return the level of the trigger input in each row. Override it if the column needs decoding."""
        return rows[:, self._trigger_column]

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
        """Declare the columns of the rows: the channels of ``signal``, then the auxiliary channels ``extras``.

        ``line`` turns the trigger channel into markers. ``counter`` names an auxiliary channel that counts samples,
        and ``wrap`` is the value at which it returns to 0. ``lag`` is the device's known delay in seconds, which is
        subtracted from the timestamps.
        """
        self._trigger_line = line
        self._clock = SampleClock(signal.kind, signal.sfreq, lag)
        self._find_gaps = SampleCounter(self, signal, wrap)
        columns = list(enumerate(extras, signal.n_channels))
        self._trigger_column = next((column for column, channel in columns if channel.type == "trigger"), None)
        self._counter_column = next((column for column, channel in columns if channel.name == counter), None)
        streams = [signal]
        if extras:
            streams.append(aux_stream(signal, extras))
        if self._trigger_column is not None:
            streams.append(trigger_stream(signal.name))
        self.streams = streams

    def read(self, timeout: float) -> list[Chunk]:
        """Fetch new rows and return them with timestamps. Late rows are held until the clock can place them."""
        if self._failure:
            raise self._failure
        rows = None
        try:
            rows = self._fetch(min(timeout, _PENDING_TIMEOUT) if self._pending else timeout)
        except (SourceError, EOFError) as error:
            if not self._pending:
                raise
            self._failure = error  # the rows that came before it are delivered first
        now = time.perf_counter()
        n_new = 0
        if rows is not None and len(rows):
            self._last_data_time = now
            n_new = self._add_pending(rows)
        if not self._clock.arrive(n_new, now):
            if timeout > 0 and not self._failure:
                return []
            self._clock.settle(now)
        self._report_slip()
        return self._take_pending()

    def close(self) -> None:
        """Release the device, by undoing in reverse order what ``_open`` registered on ``_closing``."""
        self._closing.close()

    def _give_up_if_silent(self) -> None:
        """Raise if the device has sent nothing for too long, so that it is opened again."""
        if time.perf_counter() - self._last_data_time > _SILENCE_SECONDS:
            raise SourceError(f"it has sent nothing for {_SILENCE_SECONDS:g} s")

    def _idle(self, timeout: float) -> None:
        """Pause briefly after polling a library that had nothing new."""
        self._give_up_if_silent()
        time.sleep(min(timeout, POLL_SECONDS))

    def _add_pending(self, rows: np.ndarray) -> int:
        """Queue the rows, split at the counter's gaps. Return how many samples they span, lost ones included."""
        gaps = [] if self._counter_column is None else self._find_gaps(rows[:, self._counter_column])
        n_spanned = len(rows)
        start = 0
        n_lost_before = 0
        for stop, n_lost in gaps:
            self._pending.append((n_lost_before, rows[start:stop]))
            n_spanned += n_lost
            start = stop
            n_lost_before = n_lost
        self._pending.append((n_lost_before, rows[start:]))
        return n_spanned

    def _report_slip(self) -> None:
        """Report it if the timestamps had to jump ahead because too few samples came."""
        slipped = self._clock.slipped
        if not slipped:
            return
        self._clock.slipped = 0.0
        signal = self.streams[0]
        self.report(
            "fell-behind",
            f"'{signal.name}' is {slipped:.2f} s short of samples at {signal.sfreq:g} Hz. It paused or lost "
            "some; if this repeats, its rate or number of channels is stated wrongly.",
            breaks=slipped > longest_slip(signal.kind, signal.sfreq),
            seconds=slipped,
        )

    def _take_pending(self) -> list[Chunk]:
        """Give the queued rows their timestamps, and split them into the signal, auxiliary and marker streams."""
        signal = self.streams[0]
        chunks = []
        for n_lost, rows in self._pending:
            timestamps = self._clock.timestamps(n_lost + len(rows))[n_lost:]
            if not len(rows):
                continue
            chunks.append(Chunk(0, rows[:, : signal.n_channels].astype(signal.dtype), timestamps))
            if len(self.streams) > 1:
                chunks.append(Chunk(1, rows[:, signal.n_channels :], timestamps))
            if self._trigger_column is not None:
                markers, onsets = self._trigger_line(self._levels(rows))
                if len(onsets):
                    chunks.append(Chunk(2, markers, timestamps[onsets]))
        self._pending.clear()
        return chunks
