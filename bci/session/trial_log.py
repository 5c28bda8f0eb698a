"""Keeping what happens in a session: its tables, its log and its score."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from bci.config.study import Study
from bci.engine.decision import Decision
from bci.offline.scoring import is_scored
from bci.recordings.log import Span, is_within, marker_time
from bci.session.tables import TIMING_COLUMNS, Files, Table, TrialRows
from paradigms.run.ports import FeedbackState, Onset, Record

_EARLY, _LATE = 0.02, 0.2  # seconds by which an interrupted trial's markers may lie outside it


class TrialLog:
    """``hear`` is called on the engine's thread and ``onset`` on any; the rest on the cue runner's."""

    def __init__(self, stack: ExitStack, study: Study, files: Files, log: Callable[..., None], frame: float) -> None:
        self._log, self._frame = log, frame
        self._cues, self._rest_after = study.trial_markers, study.rest_after
        self._rows = TrialRows(study.trials, study.classes)
        self._trials = stack.enter_context(closing(Table(files.trials, self._rows.columns)))
        self._timing = stack.enter_context(closing(Table(files.timing, TIMING_COLUMNS)))
        stack.callback(self.write_rows, everything=True)
        self._newest: dict[float, Decision] = {}  # by the trial's onset
        self._unwritten: deque[Record] = deque()
        self._scored: list[Span] = []  # the whole trials with feedback
        self._errors: list[float] = []
        self._finals: list[Decision] = []
        self.is_decoding = False
        self.n_completed = self.n_interrupted = self.n_dropped = 0
        self.last_cue = -np.inf

    def hear(self, decision: Decision) -> None:
        if decision.onset is not None:
            self._newest[decision.onset] = decision
            if is_scored(decision):
                self._finals.append(decision)

    def news(self, onset: float) -> FeedbackState | None:
        if (decision := self._newest.get(onset)) is None:
            return None
        return FeedbackState(decision.probabilities, decision.label, str(decision.cue), decision.final, decision.early)

    def _is_late(self, onset: Onset) -> bool:
        return onset.actual - onset.scheduled > self._frame

    def onset(self, record: Record, onset: Onset) -> None:
        self._errors.append(error := onset.actual - onset.scheduled)
        row = {"loop": record.trial.loop, "trial": record.trial.number or None, **onset._asdict()}
        row |= {"markers": " ".join(onset.markers), "error_ms": round(1000 * error, 3)}
        self._timing.add(row | {"late": int(self._is_late(onset))})
        if self._is_late(onset):
            self._log("late", **row)

    def dropped(self, file: str, count: int, time: float) -> None:
        """Frames of a video that came too late to be shown."""
        self.n_dropped += count
        self._timing.add({"routine": file, "medium": "video", "actual": time, "late": count})
        self._log("late", medium="video", file=file, count=count)

    def ended(self, record: Record) -> None:
        is_whole = record.status == "complete"
        if not is_whole:
            self._log(
                "interrupted", start=record.start - _EARLY, end=record.end + (_LATE if record.interrupted else -_EARLY)
            )
        elif record.trial.feedback and record.trial.number:
            self._scored.append((record.start - _EARLY, record.end - _EARLY))
        self.last_cue = max([self.last_cue, *(time for marker, time in record.marks if marker in self._cues)])
        if record.trial.number:
            self.n_completed += is_whole
            self.n_interrupted += not is_whole
            self._unwritten.append(record)
            self.write_rows()

    def final(self, onset: float) -> Decision | None:
        return decision if (decision := self._newest.get(onset)) and decision.final else None

    def _outcome(self, onset: float) -> Decision | None:
        return decision if (decision := self.final(onset)) and is_scored(decision) else None

    def write_rows(self, *, everything: bool = False) -> None:
        """A trial has a row for each of its cues. They wait for the final decisions, whose windows may end later."""
        while self._unwritten:
            record = self._unwritten[0]
            cues = [mark for mark in record.marks if mark[0] in self._cues]
            is_due = everything or record.status != "complete" or not self.is_decoding
            if not (is_due or all(self._outcome(time) for _, time in cues)):
                return
            n_late = sum(map(self._is_late, self._unwritten.popleft().onsets))
            shown: list[tuple[str, float] | None] = [*(cues or record.marks[:1])]
            for cue in shown or [None]:
                self._trials.add(
                    row := self._rows.row(record, cue, self._outcome(cue[1]) if cues and cue else None, n_late)
                )
                self._log("trial", row=row)

    def finals(self) -> list[Decision]:
        """Those that count: of trials with feedback that ran to their end."""
        return [d for d in self._finals[:] if is_within(self._scored, marker_time(d, self._rest_after))]

    def timing(self) -> dict[str, Any]:
        errors = 1000 * np.array(self._errors)
        return {
            "n_onsets": len(errors),
            "n_late": int((errors > 1000 * self._frame).sum()),
            "n_dropped": self.n_dropped,
            "frame_ms": 1000 * self._frame,
            "p99_ms": float(np.percentile(np.abs(errors), 99)) if len(errors) else None,
        }
