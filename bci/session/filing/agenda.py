"""Which of a session's planned trials are due."""

from collections import Counter
from collections.abc import Sequence

from bci.config.study import Study
from paradigms.plan import Trial, phase_of


class Agenda:
    """The runs through a session's two phases, calibration and ``feedback``. Each further run has a new order."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._n_runs: Counter[bool] = Counter()  # by whether the phase is that with feedback
        self._finished: set[bool] = set()

    def next_run(self, *, feedback: bool) -> list[Trial]:
        """All trials of a phase, in the order that is due."""
        attempt = self._n_runs[feedback]
        return phase_of(self._study.draw(attempt) if attempt else self._study.trials, feedback)

    def is_finished(self, *, feedback: bool) -> bool:
        """Whether the last run through a phase came to its end."""
        return feedback in self._finished

    def begin(self, trials: Sequence[Trial]) -> list[Trial]:
        """Count a run of ``trials``, and return those that are to be given."""
        feedback = trials[0].feedback
        self._n_runs[feedback] += 1
        self._finished.discard(feedback)
        return list(trials)

    def finish(self, trials: Sequence[Trial]) -> None:
        """Note that the run of ``trials`` came to its end."""
        self._finished.add(trials[0].feedback)
