"""Which of a session's planned trials are due."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

from bci.config.study import Study
from bci.session.filing.earlier import Earlier, Part, Row
from paradigms.plan import Trial, phase_of

RUN = "run"  # in the log, when a run through a phase begins or goes on

TrialKey = tuple[str, int]  # a loop's name, and a trial's number in it


@dataclass
class _Phase:
    """How far calibration, or feedback, has come."""

    n_runs: int = 0  # that were begun
    done: set[TrialKey] | None = None  # the whole trials of a run that was cut short before a resume
    is_finished: bool = False


def _remaining(trials: Sequence[Trial], done: set[TrialKey]) -> list[Trial]:
    """The trials that are not done, with the breaks between them, after the instruction of the first one's loop."""
    due = [index for index, trial in enumerate(trials) if trial.number and (trial.loop, trial.number) not in done]
    if not due:
        return []
    remaining = [trial for trial in trials[due[0] :] if (trial.loop, trial.number) not in done]
    opening = next(trial for trial in trials if trial.loop == remaining[0].loop)
    return remaining if opening.number else [opening, *remaining]


class Agenda:
    """The runs through a session's two phases, calibration and ``feedback``. Each further run has a new order.

    A run that was cut short in the ``earlier`` parts goes on in its own order, without the trials that are done.
    """

    def __init__(self, study: Study, earlier: Earlier) -> None:
        self._study = study
        self._calibration = _Phase()
        self._feedback = _Phase()
        self._feedback_loops = {trial.loop for trial in phase_of(study.trials, True)}
        self._latest: _Phase | None = None  # that of the last run
        for part in earlier.parts:
            self._recall(part)
        for feedback in (False, True):
            if self._phase(feedback).done and not self.due(self.next_run(feedback=feedback)):  # only its end is lost
                self._close(self._phase(feedback))

    def _phase(self, feedback: bool) -> _Phase:
        return self._feedback if feedback else self._calibration

    def _recall(self, part: Part) -> None:
        """Go through an earlier part: the starts of its runs, its attempts at trials, and the ends of its runs."""
        history: list[tuple[float, Callable[[], None]]] = []
        for event in part.events(RUN):
            history.append((event["start"], partial(self._recall_run, event["feedback"], event["attempt"])))
        history += [(row["onset"], partial(self._recall_trial, row)) for row in part.rows]
        history += [(time, self.finish) for time in part.finishes]
        for _, recall in sorted(history, key=itemgetter(0)):
            recall()

    def _recall_run(self, feedback: bool, attempt: int) -> None:
        phase = self._phase(feedback)
        if phase.done is None or phase.n_runs != attempt + 1:
            phase.done = set()
        phase.n_runs = attempt + 1
        self._open(phase)

    def _recall_trial(self, row: Row) -> None:
        feedback = row["loop"] in self._feedback_loops
        phase = self._phase(feedback)
        if phase.done is None:  # version 0.1.0 did not log the start of a run
            self._recall_run(feedback, phase.n_runs)
        assert phase.done is not None
        if row["status"] == "complete":
            phase.done.add((row["loop"], row["trial"]))

    def _open(self, phase: _Phase) -> None:
        self._latest = phase
        phase.is_finished = False
        if phase is self._feedback:
            self._calibration.is_finished = True  # the operator has gone on, however much of it was left

    def _close(self, phase: _Phase) -> None:
        phase.done = None
        phase.is_finished = True

    @property
    def has_begun(self) -> bool:
        """Whether any run was begun."""
        return self._latest is not None

    @property
    def is_over(self) -> bool:
        """Whether the session's last phase is finished, and no other run was cut short since."""
        last_phase = self._phase(self._study.has_feedback)
        return last_phase.is_finished and self._latest is not None and self._latest.is_finished

    @property
    def attempt(self) -> int:
        """Which run through its phase the last one is, counted from 0."""
        return self._latest.n_runs - 1 if self._latest else 0

    def is_finished(self, *, feedback: bool) -> bool:
        """Whether a phase needs no more trials."""
        return self._phase(feedback).is_finished

    def next_run(self, *, feedback: bool) -> list[Trial]:
        """All trials of a phase, in the order that is due."""
        phase = self._phase(feedback)
        attempt = phase.n_runs if phase.done is None else phase.n_runs - 1
        return phase_of(self._study.draw(attempt) if attempt else self._study.trials, feedback)

    def due(self, trials: Sequence[Trial]) -> list[Trial]:
        """Those of a phase's ``trials`` that are still to be given."""
        done = self._phase(trials[0].feedback).done
        return _remaining(trials, done) if done else list(trials)

    def begin(self, trials: Sequence[Trial]) -> list[Trial]:
        """Note that a run of ``trials`` begins or goes on, and return those that are to be given."""
        due = self.due(trials)
        phase = self._phase(trials[0].feedback)
        if phase.done is None:
            phase.n_runs += 1
        phase.done = None
        self._open(phase)
        return due

    def finish(self) -> None:
        """Note that the run came to its end."""
        if self._latest:
            self._close(self._latest)
