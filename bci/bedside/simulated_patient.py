"""How the simulated patient responds to questions."""

from bci.bedside.interview import Interview, true_answer
from bci.bedside.prompts import WORDS_BY_MARKER
from bci.config.study import Study
from drivers.simulator.participant import Participant
from drivers.simulator.settings import ALWAYS_YES, FALLS_ASLEEP
from paradigms.yes_no.sequential_test import NO, YES

ABSENT = "absent"  # a simulated patient who does not respond


def _marker_of(study: Study, class_name: str) -> str:
    return next(marker for marker, name in study.cues.items() if name == class_name)


class SimulatedPatient:
    """Does the first class's task on hearing the true answer, and otherwise the second's.

    ``kind`` is what ``bci ask`` is told to simulate. Unless that is "no", the true answer to an open question is yes.
    Two kinds change their ways at the first open question: one does the task on every "yes" from then on, and one falls
    asleep, unless the session gives a time for that. A patient acts by giving the ``participant`` a class's marker,
    which reaches neither the recording nor the decoder.
    """

    def __init__(self, study: Study, interview: Interview, kind: str, participant: Participant) -> None:
        self._interview = interview
        self._kind = kind
        self._open_answer = NO if kind == NO else YES
        self._sleeps_when_asked = kind == FALLS_ASLEEP and not study.settings.simulation.asleep_after
        self._participant = participant
        self._task_marker = _marker_of(study, study.classes[0])
        self._other_marker = _marker_of(study, study.classes[1])

    @property
    def _has_had_open_question(self) -> bool:
        return any(exchange.asked.answer is None for exchange in self._interview.exchanges)

    def does_task(self, word: str) -> bool:
        """Whether it does the task on hearing ``word`` in the current round, as far as it is awake and able."""
        if self._kind == ALWAYS_YES and self._has_had_open_question:
            return word == YES
        exchange = self._interview.exchanges[-1]
        if self._kind == ABSENT and exchange.asked.answer is None:
            return False
        return word == true_answer(exchange, exchange.asked.answer or self._open_answer)

    def hear(self, marker: str, time: float) -> None:
        """Respond to a marker, if it is that of a spoken word."""
        if self._sleeps_when_asked and self._has_had_open_question:
            self._sleeps_when_asked = False
            self._participant.fall_asleep(time)
        if marker in WORDS_BY_MARKER:
            does_task = self.does_task(WORDS_BY_MARKER[marker])
            self._participant.hear(self._task_marker if does_task else self._other_marker, time)
