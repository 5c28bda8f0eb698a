"""Telling the operator which electrodes and pairs are left out, and which are taken back."""

import logging
from collections.abc import Callable

from bci.engine.decision import Decision
from bci.engine.left_out import LeftOutTally

_log = logging.getLogger("bci")
_SETTLED_SECONDS = 30.0  # that a channel which has failed twice has to work before it is announced as back


class LeftOutWatch:
    """A watch over decisions that warns of channels going and coming, and calls ``record`` with each change.

    A channel that flickers is announced as left out until it has settled.
    """

    def __init__(self, record: Callable[..., None]) -> None:
        self.tally = LeftOutTally()
        self._record = record
        self._announced: dict[str, str] = {}  # as left out, with the reason
        self._has_returned: set[str] = set()  # once already, after a fault
        self._working_since: dict[str, float] = {}  # of the announced ones that are in use again

    def add(self, decision: Decision) -> None:
        """Take the next decision."""
        if self.tally.add(decision):
            self._record("left-out", channels=decision.left_out, decision_time=decision.time)
            self._announce_faults(decision)
        if self._working_since:
            self._announce_returns(decision.time)

    def _announce_faults(self, decision: Decision) -> None:
        labels = []
        for name, reason in decision.left_out.items():
            self._working_since.pop(name, None)
            was_dropped = self._announced.get(name) == "dropped"
            if name not in self._announced or was_dropped != (reason == "dropped"):
                self._announced[name] = reason
                again = " again" if name in self._has_returned and reason != "dropped" else ""
                labels.append(f"{name} ({reason}{again})")
        for name in self._announced:
            if name not in decision.left_out:
                self._working_since.setdefault(name, decision.time)
        if labels:
            _log.warning("Left out of decoding: %s.", ", ".join(labels))

    def _announce_returns(self, time: float) -> None:
        names = []
        for name, since in self._working_since.items():
            is_flickering = name in self._has_returned and self._announced[name] != "dropped"
            if not is_flickering or abs(time - since) >= _SETTLED_SECONDS:
                names.append(name)
        for name in names:
            del self._working_since[name]
            if self._announced.pop(name) != "dropped":
                self._has_returned.add(name)
        if names:
            _log.warning("Taken back into decoding: %s.", ", ".join(names))
