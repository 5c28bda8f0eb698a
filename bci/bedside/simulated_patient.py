"""How the simulated patient responds to questions."""

from bci.bedside.interview import Interview, true_answer
from bci.bedside.prompts import WORDS_BY_MARKER
from bci.config.study import Study
from bci.session.markers import MarkerListener


def _marker_of(study: Study, class_name: str) -> str:
    return next(marker for marker, name in study.cues.items() if name == class_name)


class SimulatedPatient:
    """Does the first class's task on hearing the true answer, and otherwise the second's.

    ``open_answer`` is its true answer to every open question, if it has one. It acts by giving the simulator a class's
    marker through ``cue_simulator``, which reaches neither the recording nor the decoder.
    """

    def __init__(
        self, study: Study, interview: Interview, open_answer: str | None, cue_simulator: MarkerListener
    ) -> None:
        self._interview = interview
        self._open_answer = open_answer
        self._cue_simulator = cue_simulator
        self._task_marker = _marker_of(study, study.classes[0])
        self._other_marker = _marker_of(study, study.classes[1])

    def does_task(self, word: str) -> bool:
        """Whether it does the task on hearing ``word`` in the current round."""
        exchange = self._interview.exchanges[-1]
        return word == true_answer(exchange, exchange.asked.answer or self._open_answer)

    def hear(self, marker: str, time: float) -> None:
        """Respond to a marker, if it is that of a spoken word."""
        if marker in WORDS_BY_MARKER:
            does_task = self.does_task(WORDS_BY_MARKER[marker])
            self._cue_simulator(self._task_marker if does_task else self._other_marker, time)
