"""Keeping what happens in a session's trials: its tables, its log events and its score."""

import math
from collections import deque
from collections.abc import Collection, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from bci.config.study import Study
from bci.engine.decision import Decision
from bci.offline.scoring import is_scored
from bci.recordings.log import Span, is_within, marker_time
from bci.session.filing.agenda import Agenda
from bci.session.filing.earlier import Part
from bci.session.filing.files import Files
from bci.session.runtime import Runtime
from bci.session.tables import TIMING_COLUMNS, Table, TrialRows, restore_table
from paradigms.run.ports import Onset, TrialRecord

# Seconds by which a trial's markers may lie before its start, and those of an interrupted one after its end.
_EARLY_SECONDS = 0.02
_LATE_SECONDS = 0.2


def _span_of(record: TrialRecord) -> Span:
    """The times between which the markers of an attempt at a trial lie."""
    end = record.end + _LATE_SECONDS if record.interrupted else record.end - _EARLY_SECONDS
    return record.start - _EARLY_SECONDS, end


class TrialLog:
    """Joins the cue runner's trials with the engine's decisions, and writes the trial and timing tables.

    ``add_decision`` is called on the engine's thread, ``add_onset`` and ``add_dropped_frames`` on any, and the rest on
    the cue runner's. ``frame`` is the display's refresh period. The counts and scores include any earlier parts.
    """

    def __init__(self, stack: ExitStack, study: Study, files: Files, runtime: Runtime, frame: float) -> None:
        self._log = runtime.pipeline.log
        self._frame = frame
        self._part = files.part
        self._cue_markers = study.trial_markers
        self._rest_after = study.rest_after
        self._rows = TrialRows(study.trials, study.classes)
        self.notes: list[str] = []
        self._trial_table = stack.enter_context(closing(self._open_trial_table(files, runtime)))
        self._timing_table = stack.enter_context(closing(Table(files.timing, TIMING_COLUMNS)))
        stack.callback(self.write_rows, everything=True)
        self._finals: dict[float, Decision] = {}  # by the trial's onset
        self._left_out: dict[float, dict[str, str]] = {}  # likewise
        self._outcomes: list[Decision] = []  # the final decision of every trial
        self._unwritten: deque[TrialRecord] = deque()
        self._scored_spans: list[Span] = []  # of the complete trials with feedback
        self._onset_errors: list[float] = []
        self.agenda = Agenda(study, files.earlier)
        self.is_decoding = False
        self.n_kept: int | None = None  # of the whole trials, those from before a resume
        self.n_completed = 0
        self.n_interrupted = 0
        self.n_dropped = 0  # frames of video
        self.last_cue_time = -math.inf
        self._scored_earlier: list[Decision] = []
        if files.part > 1:
            feedback_loops = {loop.name for loop in study.settings.loops if loop.feedback}
            for part in files.earlier.parts:
                self._count_earlier(part, feedback_loops)
            self.n_kept = self.n_completed

    def _open_trial_table(self, files: Files, runtime: Runtime) -> Table:
        """The table of all parts. A row gets there after the recording has it, so a crash leaves none too many."""
        columns = self._rows.columns
        if files.part > 1:
            rows = [row | {self._rows.part_column: part.number} for part in files.earlier.parts for row in part.rows]
            restore_table(files.trials, columns, rows, self.notes)
        recorder = runtime.pipeline.recorder
        assert recorder
        return Table(files.trials, columns, goes_on=files.part > 1, before_row=recorder.flush)

    def _count_earlier(self, part: Part, feedback_loops: Collection[str]) -> None:
        """Take over the trials, scores and onsets of a part from before a resume."""
        statuses = list({row["onset"]: row["status"] for row in part.rows}.values())  # one for each attempt
        self.n_completed += statuses.count("complete")
        self.n_interrupted += len(statuses) - statuses.count("complete")
        scored_rows = [row for row in part.rows if row["status"] == "complete" and row["loop"] in feedback_loops]
        cue_times = [row["cue_onset"] for row in scored_rows if "cue_onset" in row]
        spans = [(time - _EARLY_SECONDS, time + _EARLY_SECONDS) for time in cue_times]
        self._scored_earlier += self._within(spans, filter(is_scored, part.finals))
        errors, n_dropped = part.onset_errors()
        self._onset_errors += errors
        self.n_dropped += n_dropped

    def _within(self, spans: list[Span], decisions: Iterable[Decision]) -> list[Decision]:
        return [decision for decision in decisions if is_within(spans, marker_time(decision, self._rest_after))]

    def add_decision(self, decision: Decision) -> None:
        """Keep a trial's final decision, and the channels that any of its decisions was made without."""
        if decision.onset is None:
            return
        if decision.left_out:
            self._left_out[decision.onset] = self.left_out_in(decision.onset) | decision.left_out
        if decision.final:
            self._finals[decision.onset] = decision
            if is_scored(decision):
                self._outcomes.append(decision)

    def final_decision(self, onset: float) -> Decision | None:
        """The final decision on the trial or window with that onset, once there is one."""
        return self._finals.get(onset)

    def left_out_in(self, onset: float) -> dict[str, str]:
        """The electrodes and pairs that were out of use at any time in the trial with that onset, with the reasons."""
        return self._left_out.get(onset, {})

    def _outcome(self, onset: float) -> Decision | None:
        decision = self.final_decision(onset)
        return decision if decision and is_scored(decision) else None

    def _is_late(self, onset: Onset) -> bool:
        return onset.actual - onset.scheduled > self._frame

    def add_onset(self, record: TrialRecord, onset: Onset) -> None:
        """Write an onset to the timing table, and log it if it was over a frame late."""
        error = onset.actual - onset.scheduled
        self._onset_errors.append(error)
        row = {"loop": record.trial.loop, "trial": record.trial.number or None, **onset._asdict()}
        row |= {"markers": " ".join(onset.markers), "error_ms": round(1000 * error, 3)}
        is_late = self._is_late(onset)
        self._timing_table.add(row | {"late": int(is_late)})
        if is_late:
            self._log("late", **row)

    def add_dropped_frames(self, file: str, count: int, time: float) -> None:
        """Note that frames of a video came too late to be shown."""
        self.n_dropped += count
        self._timing_table.add({"routine": file, "medium": "video", "actual": time, "late": count})
        self._log("late", medium="video", file=file, count=count)

    def add_trial(self, record: TrialRecord) -> None:
        """Count an attempt at a trial. One that is not complete is logged, so that training leaves it out."""
        is_complete = record.status == "complete"
        start, end = _span_of(record)
        if not is_complete:
            self._log("interrupted", start=start, end=end)
        elif record.trial.feedback and record.trial.number:
            self._scored_spans.append((start, end))
        for _, time in self._cues_of(record):
            self.last_cue_time = max(self.last_cue_time, time)
        if not record.trial.number:
            return  # an instruction, a break or a part of a question
        if is_complete:
            self.n_completed += 1
        else:
            self.n_interrupted += 1
        self._unwritten.append(record)
        self.write_rows()

    def _cues_of(self, record: TrialRecord) -> list[tuple[str, float]]:
        return [(marker, time) for marker, time in record.marks if marker in self._cue_markers]

    def write_rows(self, *, everything: bool = False) -> None:
        """Write the trials whose final decisions have come, in order; their windows may end after the trial does."""
        while self._unwritten and (everything or not self._awaits_decision(self._unwritten[0])):
            self._write_trial(self._unwritten.popleft())

    def _awaits_decision(self, record: TrialRecord) -> bool:
        if not self.is_decoding or record.status != "complete":
            return False
        return any(self._outcome(time) is None for _, time in self._cues_of(record))

    def _write_trial(self, record: TrialRecord) -> None:
        """Write a row for each of a trial's cues. Without a cue it has one row, with its first marker."""
        n_late = sum(self._is_late(onset) for onset in record.onsets)
        cues = self._cues_of(record)
        rows = []
        for marker, time in cues:
            final = self._outcome(time)
            if final:
                final = replace(final, left_out=self.left_out_in(time))
            rows.append(self._rows.row(record, (marker, time), final, n_late))
        if not rows:
            first_mark = record.marks[0] if record.marks else None
            rows.append(self._rows.row(record, first_mark, None, n_late))
        for row in rows:
            row[self._rows.part_column] = self._part
            self._log("trial", row=row, end=_span_of(record)[1])
            self._trial_table.add(row)

    def scored_decisions(self) -> list[Decision]:
        """The final decisions that count: those of trials with feedback that ran to their end."""
        outcomes = self._outcomes.copy()  # the engine's thread appends
        return self._scored_earlier + self._within(self._scored_spans, outcomes)

    def timing(self) -> dict[str, Any]:
        """A summary of how late the onsets were, for the session's result."""
        errors_ms = 1000 * np.array(self._onset_errors)
        return {
            "n_onsets": len(errors_ms),
            "n_late": int((errors_ms > 1000 * self._frame).sum()),
            "n_dropped": self.n_dropped,
            "frame_ms": 1000 * self._frame,
            "p99_ms": float(np.percentile(np.abs(errors_ms), 99)) if len(errors_ms) else None,
        }
