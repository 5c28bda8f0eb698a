"""Counting each spoken window into the evidence, once the engine has decided on it."""

from bci.bedside.answers import NO_DECISION, probability_of_task
from bci.bedside.record import Round
from bci.session.decoding import Decoding
from bci.session.trial_log import TrialLog
from decoders.model import Model
from paradigms.run.ports import Record
from paradigms.yes_no.questions import WORD
from paradigms.yes_no.sequential_test import Scorer

_PATIENCE = 5.0  # seconds after its windows by which a decision has come, if it ever will


class Tally:
    """A window that was spoken counts even if it was paused: whoever pauses has heard the word."""

    def __init__(self, trial_log: TrialLog, decoding: Decoding) -> None:
        self._trial_log, self._decoding = trial_log, decoding
        self._scorers: dict[str, Scorer] = {}  # each model has a bias of its own
        self.record: Record | None = None  # of the newest trial, until its window is counted

    def _pending(self) -> tuple[float, str] | None:
        """The onset and word of a window that was spoken, and is not counted yet."""
        marks = self.record.marks if self.record else []
        return next(((time, label.removeprefix(WORD)) for label, time in marks if label.startswith(WORD)), None)

    def is_due(self, now: float) -> bool:
        """Whether there is nothing left to wait for."""
        if not (pending := self._pending()) or self._trial_log.final(pending[0]):
            return True
        return now > pending[0] + self._decoding.reach + _PATIENCE

    def count(self, own: Round, model: Model, now: float) -> None:
        if (pending := self._pending()) and self.is_due(now):
            (onset, word), self.record = pending, None
            decision = self._trial_log.final(onset)
            probability = probability_of_task(decision, model)
            own.bets.add(word, score := self._scorers.setdefault(model.sha256, Scorer())(probability))
            flags = list(decision.flags) if decision else [NO_DECISION]
            own.windows.append(
                {"onset": onset, "word": word, "score": score, "bad": probability is None, "flags": flags}
            )
