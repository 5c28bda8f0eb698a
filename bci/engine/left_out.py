"""Counting which electrodes and pairs a run of decisions had to do without."""

import math
from dataclasses import dataclass, field

from bci.engine.decision import Decision
from bci.results import LeftOutChannel

_LONGEST_STEP = 3.0  # seconds between two decisions; a longer step is a jump of the clock
_MOST_NOTES = 6  # more channels than this share one note


@dataclass
class _Absence:
    """How long and why one channel has been left out."""

    since: float
    reasons: list[str] = field(default_factory=list)
    seconds: float = 0.0
    count: int = 0


class LeftOutTally:
    """A count over the ``left_out`` of successive decisions, for a command's result."""

    def __init__(self) -> None:
        self._absences: dict[str, _Absence] = {}
        self._current: dict[str, str] = {}
        self._elapsed = 0.0
        self._time = math.nan  # of the decision before

    def add(self, decision: Decision) -> bool:
        """Count the next decision, and tell whether it leaves out other channels, or for other reasons."""
        step = decision.time - self._time
        self._time = decision.time
        if 0 < step <= _LONGEST_STEP:
            self._elapsed += step
            for name in self._current:
                self._absences[name].seconds += step
        if decision.left_out == self._current:
            return False
        for name, reason in decision.left_out.items():
            absence = self._absences.setdefault(name, _Absence(self._elapsed))
            if name not in self._current:
                absence.count += 1
            if reason not in absence.reasons:
                absence.reasons.append(reason)
        self._current = dict(decision.left_out)
        return True

    def summary(self) -> dict[str, LeftOutChannel]:
        """Each channel that was ever left out, in the order in which they went."""
        return {
            name: {
                "reasons": absence.reasons,
                "since": absence.since,
                "seconds": absence.seconds,
                "count": absence.count,
                "at_end": name in self._current,
            }
            for name, absence in self._absences.items()
        }

    def notes(self) -> list[str]:
        """The summary in sentences."""
        labels = {name: f"{name} ({', '.join(absence.reasons)})" for name, absence in self._absences.items()}
        if len(labels) > _MOST_NOTES:
            return [f"Left out for some or all of the time: {', '.join(labels.values())}."]
        notes = []
        for name, absence in self._absences.items():
            times = f", in {absence.count} stretches" if absence.count > 1 else ""
            notes.append(f"{labels[name]} was left out for {absence.seconds:.0f} of {self._elapsed:.0f} s{times}.")
        return notes
