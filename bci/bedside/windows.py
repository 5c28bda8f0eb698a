"""Following each spoken window until the engine has decided on it."""

import math

from bci.bedside.answers import NO_DECISION, probability_of_task
from bci.bedside.interview import DecodedWindow
from bci.bedside.prompts import SILENCE, WORDS_BY_MARKER
from bci.session.trial_log import TrialLog
from decoders.model import Model
from paradigms.run.ports import TrialRecord

_PATIENCE_SECONDS = 5.0  # after the end of its windows, by which a decision has come if it ever will


class WindowTracker:
    """Finds the word that was really spoken in the newest trial of a round, and the engine's decision on it.

    A window that was spoken counts even if it was paused, because whoever pauses has heard the word. ``reach`` is the
    seconds after its onset by which the decoder's windows are over.
    """

    def __init__(self, trial_log: TrialLog, model: Model, reach: float) -> None:
        self._trial_log = trial_log
        self._model = model
        self._reach = reach
        self._record: TrialRecord | None = None  # of the newest trial, until its window is taken

    def follow(self, record: TrialRecord) -> None:
        """Follow a trial that begins. The silence in which a decision is awaited does not replace its window."""
        if record.trial is not SILENCE:
            self._record = record

    @property
    def was_interrupted(self) -> bool:
        """Whether the newest trial was paused."""
        return self._record is not None and self._record.interrupted

    def _spoken(self) -> tuple[float, str] | None:
        """The onset and word of a window that was spoken, and is not taken yet."""
        if self._record:
            for marker, time in self._record.marks:
                if marker in WORDS_BY_MARKER:
                    return time, WORDS_BY_MARKER[marker]
        return None

    @property
    def deadline(self) -> float:
        """The time from which the spoken window's decision is no longer awaited."""
        spoken = self._spoken()
        return spoken[0] + self._reach + _PATIENCE_SECONDS if spoken else -math.inf

    def is_waiting(self, now: float) -> bool:
        """Whether a spoken window still lacks a decision that may yet come."""
        spoken = self._spoken()
        if spoken is None:
            return False
        onset, _ = spoken
        return self._trial_log.final_decision(onset) is None and now < self.deadline

    def take(self, now: float) -> DecodedWindow | None:
        """The spoken window with its decision, once only. None if there is none, or its decision is still awaited."""
        spoken = self._spoken()
        if spoken is None or self.is_waiting(now):
            return None
        self._record = None
        onset, word = spoken
        decision = self._trial_log.final_decision(onset)
        flags = decision.flags if decision else (NO_DECISION,)
        probability = probability_of_task(decision, self._model)
        return DecodedWindow(onset, word, probability, flags, self._trial_log.left_out_in(onset))
