"""The health of an acquisition's streams: silence, the amplitude of the EEG, and what the drivers report."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from bci.engine.watchdog import Watchdog
from drivers.channels.unit_check import amplitude_warning
from drivers.core.acquisition import Acquisition
from drivers.core.base import Report

_log = logging.getLogger("bci")
_START_SECONDS = 2.0  # a sender may take this long over its first samples
_AWAY_SECONDS = 0.7  # a longer pause between two steps means that this program was held up, and not the senders
_CATCH_UP_SECONDS = 0.5  # that the drivers then get to read what came meanwhile
_REPEAT_SECONDS = 10.0  # between messages of one kind about one source


class StreamMonitor:
    """A watch over the streams that tells the operator of trouble, and calls ``record`` with an event and its details.

    Its times are real seconds, whatever the speed of the sources. Without ``is_real_time``, they are virtual.
    """

    def __init__(
        self, acquisition: Acquisition, now: float, record: Callable[..., None], *, is_real_time: bool = False
    ) -> None:
        self._is_real_time = is_real_time
        self._acquisition = acquisition
        self._record = record
        self.watchdogs = {
            index: Watchdog(info.kind, info.sfreq, now + _START_SECONDS)
            for index, info in enumerate(acquisition.streams)
            if info.sfreq
        }
        self.listeners: list[Callable[[Report], None]] = []
        self.silent: set[int] = set()
        self.aux_in_use: int | None = None  # the auxiliary stream that the decoder needs
        self.now = now  # of the latest step
        self._awake_since = -math.inf
        self._counts = dict.fromkeys(self.watchdogs, 0)
        # The EEG streams whose amplitude is still to be checked, with the number of samples that takes.
        self._unchecked = {
            index: 2 * info.sfreq for index, info in enumerate(acquisition.streams) if info.kind == "eeg"
        }
        self._last_warned: dict[tuple[int, str], float] = {}
        self._reports: dict[tuple[int, str], Report] = {}  # the first of each kind
        self._n_reports: Counter[tuple[int, str]] = Counter()
        self._n_lost: Counter[int] = Counter()

    def take_reports(self, now: float) -> None:
        """Pass on what the drivers have reported."""
        while self._acquisition.reports:
            self._take(*self._acquisition.reports.popleft(), now)

    def step(self, now: float) -> None:
        """Take the reports, and see which streams have fallen silent or come back."""
        self.take_reports(now)
        was_away = self._is_real_time and now - self.now > _AWAY_SECONDS
        if was_away and self._awake_since != self.now:  # not twice in a row, or a busy machine would hide a silence
            self._awake_since = now
        self.now = now
        is_catching_up = now - self._awake_since < _CATCH_UP_SECONDS
        for index, watchdog in self.watchdogs.items():
            count = self._acquisition.rings[index].n_written
            if count != self._counts[index]:
                self._counts[index] = count
                watchdog.hear(now)
                if count >= self._unchecked.get(index, math.inf):
                    self._check_amplitude(index, now)
            silent = watchdog.is_silent(now)
            if silent != (index in self.silent) and not (silent and is_catching_up):
                self.silent ^= {index}
                self._record("silent" if silent else "resumed", stream=index)
                self._warn_of_silence(index, silent)

    def _warn_of_silence(self, index: int, silent: bool) -> None:
        info = self._acquisition.streams[index]
        if silent and index == self.aux_in_use:
            _log.warning("Stream '%s' is silent. The model needs it for fNIRS, which is left out meanwhile.", info.name)
        elif info.kind != "aux" or index == self.aux_in_use or len(self.watchdogs) == 1:
            _log.warning("Stream '%s' %s.", info.name, "is silent" if silent else "is back")

    def n_lost(self, stream: int) -> int:
        """The number of samples that the stream's device says never reached us."""
        return self._n_lost[stream]

    def reports(self) -> list[dict[str, Any]]:
        """Each kind of report once, with how often it came."""
        return [
            {
                "name": self._acquisition.streams[stream].name,
                "event": event,
                "message": report.message,
                "count": self._n_reports[stream, event],
            }
            for (stream, event), report in self._reports.items()
        ]

    def _check_amplitude(self, index: int, now: float) -> None:
        ring = self._acquisition.rings[index]
        samples = ring.since(max(ring.n_written - int(self._unchecked.pop(index)), 0)).samples
        if warning := amplitude_warning(self._acquisition.streams[index], samples):
            self._take(index, Report("implausible", warning, False, {}), now)

    def _take(self, stream: int, report: Report, now: float) -> None:
        key = (stream, report.event)
        self._record("report", stream=stream, what=report.event, message=report.message, details=report.details)
        for listener in self.listeners:
            listener(report)
        self._reports.setdefault(key, report)
        self._n_reports[key] += 1
        count = report.details.get("count")
        if report.event == "lost-samples" and isinstance(count, int):
            self._n_lost[stream] += count
        if now - self._last_warned.get(key, -math.inf) >= _REPEAT_SECONDS:
            self._last_warned[key] = now
            _log.warning("%s", report.message)
