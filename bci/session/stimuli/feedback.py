"""From the engine's decisions to the feedback on the trial that is being presented."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.sliding import Estimate, sliding_estimate
from bci.live.age import OLD
from paradigms.plan import Trial
from paradigms.run.ports import FeedbackState, TrialRecord
from paradigms.schema.components import Feedback, Outcome


class _Newest(NamedTuple):
    """The newest decision on a trial, and the newest estimate, which may be from long after its final decision."""

    decision: Decision
    estimate: Estimate
    expires: float  # the time after which that estimate is too old to be shown


def result_routines(trial: Trial, cues: Collection[str], reach: float) -> set[str]:
    """The routines of a trial that follow its task, in which feedback stands at the final decision.

    The task goes on from the routine with the cue. It ends at a routine that shows the outcome, that drops the
    feedback, or that first brings it after the decoder's windows, which are over ``reach`` seconds from the cue.
    """
    of_task = set()
    is_task = False
    had_feedback = False
    since_cue = 0.0
    for step in trial.steps:
        has_feedback = any(isinstance(part, Feedback) for part in step.components)
        cue_offsets = [offset for offset, marker in step.timed_markers if marker in cues]
        if cue_offsets:
            is_task = True
            since_cue = -cue_offsets[-1]
        elif any(isinstance(part, Outcome) for part in step.components):
            is_task = False
        elif had_feedback:
            is_task = is_task and has_feedback
        else:
            is_task = is_task and since_cue < reach - 1e-6
        if is_task:
            of_task.add(step.routine)
        had_feedback = has_feedback
        since_cue += step.seconds
    return {step.routine for step in trial.steps} - of_task


class FeedbackSource:
    """The feedback on the newest cued trial, which follows the signal for as long as the task lasts.

    ``add_decision`` is called on the engine's thread, and the rest on the cue runner's. ``now`` is the session's clock,
    and ``wake`` ends the cue runner's wait. ``cues`` are the markers that start a trial.
    """

    def __init__(self, cues: Collection[str], now: Callable[[], float], wake: Callable[[], None]) -> None:
        self._cues = cues
        self._now = now
        self._wake = wake
        self._record: TrialRecord | None = None  # of the trial that is being presented, if it has feedback
        self._result_routines: set[str] = set()
        self._by_onset: dict[float, _Newest] = {}
        self._followed: float | None = None  # the onset that the cue runner asked about last

    def follow(self, record: TrialRecord, reach: float) -> None:
        """Follow a trial that begins. The decoder's windows are over ``reach`` seconds after a cue."""
        self.rest()
        if record.trial.feedback:
            self._result_routines = result_routines(record.trial, self._cues, reach)
            self._record = record

    def rest(self) -> None:
        """Follow no trial."""
        self._record = None
        self._followed = None
        self._by_onset = {}

    def add_decision(self, engine: Engine, decision: Decision) -> None:
        """Take the engine's next decision, and wake the cue runner if feedback may depend on it."""
        if self._record is None:
            return
        by_onset = self._by_onset
        if decision.onset is not None and decision.cue is not None:
            by_onset[decision.onset] = self._newest(engine, decision, decision)
        followed = self._followed
        if followed is not None and followed != decision.onset and followed in by_onset:
            by_onset[followed] = self._newest(engine, by_onset[followed].decision, decision)
        self._wake()

    def _newest(self, engine: Engine, on_trial: Decision, latest: Decision) -> _Newest:
        expires = -math.inf if OLD in latest.flags else self._now() + engine.lead.stale_after
        return _Newest(on_trial, sliding_estimate(engine, on_trial, latest.time), expires)

    def feedback_on(self, onset: float) -> FeedbackState | None:
        """The feedback on the trial with that onset. Without a current estimate, it is an abstention.

        A final decision gives the trial its outcome however late it comes, since that says nothing of the present.
        """
        self._followed = onset
        newest = self._by_onset.get(onset)
        if newest is None:
            return None
        decision = newest.decision
        state = FeedbackState(decision.probabilities, decision.label, str(decision.cue), decision.final, decision.early)
        is_task_over = decision.early or self._is_in_result_routine()
        if is_task_over and decision.final:
            return state
        if self._now() > newest.expires:
            uniform = dict.fromkeys(decision.probabilities, 1 / len(decision.probabilities))
            return state._replace(probabilities=uniform, label=None, verdict=state.outcome)
        if is_task_over:
            return state
        estimate = newest.estimate
        return state._replace(probabilities=estimate.probabilities, label=estimate.label, verdict=state.outcome)

    def _is_in_result_routine(self) -> bool:
        record = self._record
        return record is not None and bool(record.onsets) and record.onsets[-1].routine in self._result_routines
