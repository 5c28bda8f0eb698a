"""Yes/no questions: how they are worded, and when open ones may be asked."""

import math
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paradigms.schema.base import DesignError, Table, fold
from paradigms.schema.routines import Duration
from paradigms.yes_no.sequential_test import NO, OPPOSITE, YES

# The markers of a question. The decoder is told of the first alone.
WINDOW = "window"
WORD = "word:"  # followed by the word that was spoken
PROMPT = "prompt"
OUTCOME = "outcome"  # the person is told that the question is over

MOST_UNDECIDED = 2  # questions, after which the checks have expired


def _read_wording(text: str) -> str:
    text = " ".join(text.split())
    if not 1 <= len(text) <= 500:
        raise DesignError(f"1 to 500 characters are needed, got {len(text)}.")
    return text


Wording = Annotated[str, AfterValidator(_read_wording)]


class YesNo(Table):
    """A yes/no question. With its known ``answer`` it checks the person; without one, it is an open question.

    ``opposite`` is a wording that has to get the opposite answer.
    """

    question: Wording
    answer: Literal["yes", "no"] | None = None
    opposite: Wording | None = None

    @model_validator(mode="after")
    def _check_opposite(self) -> Self:
        if self.opposite and wording_key(self.opposite) == wording_key(self.question):
            raise DesignError("the opposite is the question itself. Reword it.")
        return self


def _read_questions(value: Any) -> Any:
    """In a list of questions, let a bare text stand for a table with that question."""
    if not isinstance(value, list):
        return value
    return [{"question": item} if isinstance(item, str) else item for item in value]


class AskSettings(Table):
    """The table [ask] of a session file: the questions, what is spoken, and the timing.

    A wording that ends in .wav names a recording of it. docs/questions.md describes each key.
    """

    questions: Annotated[tuple[YesNo, ...], BeforeValidator(_read_questions)] = Field(default=(), max_length=1000)
    file: str | None = None
    instruction: Wording = "When you hear your answer, imagine squeezing your right hand. Otherwise, relax."
    reversed: Wording | None = None
    yes: Wording = "Yes."
    no: Wording = "No."
    stop: Wording = "Stop."
    rest: Wording = "Have a rest."
    understood_yes: Wording = "That question is over. I understood yes."
    understood_no: Wording = "That question is over. I understood no."
    not_understood: Wording = "That question is over. I could not tell your answer. That is all right."
    check_every: int = Field(default=3, ge=1, le=20)
    check_minutes: float = Field(default=30.0, ge=1, le=120)
    alpha: float = Field(default=0.05, ge=0.0001, le=0.1)
    windows: int = Field(default=30, ge=1, le=200)
    seconds: float | None = Field(default=None, ge=0.5, le=60)
    gap: Duration = None
    rest_every: int = Field(default=10, ge=1, le=200)
    rest_seconds: float = Field(default=30.0, ge=0.1, le=3600)

    @model_validator(mode="after")
    def _check_words_differ(self) -> Self:
        words = {wording_key(word) for word in (self.yes, self.no, self.stop)}
        if len(words) < 3:
            raise DesignError("'yes', 'no' and 'stop' have to be three different words. Reword them.")
        if self.reversed and wording_key(self.reversed) == wording_key(self.instruction):
            raise DesignError("'reversed' is the instruction itself, and has to turn it round. Reword it.")
        if wording_key(self.understood_yes) == wording_key(self.understood_no):
            raise DesignError("'understood_yes' and 'understood_no' are the same. Reword them.")
        return self


@dataclass
class _Permit:
    """Permission for open questions, from passed checks or from an override, and how much of it is used up."""

    since: float
    n_questions: int = 0
    n_undecided: int = 0


class Gate:
    """Decides whether open questions may be asked, and counts how often each wording was asked.

    Open questions need a passed assessment, and right answers to a known-yes and a known-no question. Those checks
    expire with time, with the number of open questions, and after undecided ones. An override stands in for all that is
    lacking, and expires likewise. A wrong answer ends both, and so does one that its confirmation contradicts.
    """

    def __init__(self, settings: AskSettings | None = None) -> None:
        self._settings = settings or AskSettings()
        self.clock: Callable[[], float] = lambda: 0.0  # in seconds
        self.is_assessed = False
        self.was_contradicted = False
        self.has_failed = False  # whether an answer was wrong or contradicted, and the checks were not passed since
        self.n_passes = 0  # how often both checks have been passed
        self._checks: _Permit | None = None
        self._waiver: _Permit | None = None
        self._reason = ""  # of the newest override
        self._right_at: dict[str, float] = {}  # the time of a right check that waits for one of the other kind
        self._times_asked: Counter[str] = Counter()

    def checked(self, truth: str, answer: str, began: float | None = None) -> None:
        """Note the ``answer`` to a question whose known answer is ``truth``, and which ``began`` at that time."""
        if answer == OPPOSITE[truth]:
            self._lock()
        elif answer != truth:
            if self._checks:
                self._checks.n_undecided += 1
        elif self._is_right(OPPOSITE[truth], self.clock() if began is None else began):
            self._checks = _Permit(self.clock())
            self._right_at = {}
            self.has_failed = False
            self.n_passes += 1
        else:
            self._right_at = {truth: self.clock()}

    def asked_open(self, *, was_undecided: bool) -> None:
        """Note an open question, which uses up some of the checks' validity."""
        self._right_at = {}
        for permit in filter(None, (self._checks, self._waiver)):
            permit.n_questions += 1
            permit.n_undecided += was_undecided

    def contradicted(self) -> None:
        """Note that an answer was contradicted by its confirmation."""
        self.was_contradicted = True
        self._lock()

    def _lock(self) -> None:
        self.has_failed = True
        self._waiver = None
        self.forget_checks()

    def forget_checks(self) -> None:
        """Require both known questions to be answered rightly again."""
        self._checks = None
        self._right_at = {}

    def waive(self, reason: str) -> None:
        """Unlock open questions without the assessment and the checks, for as long as checks would hold."""
        self._reason = reason
        self._waiver = _Permit(self.clock())

    def _is_right(self, truth: str, time: float) -> bool:
        right_at = self._right_at.get(truth)
        return right_at is not None and time - right_at < 60 * self._settings.check_minutes

    def _minutes_left(self, permit: _Permit) -> float:
        return self._settings.check_minutes - (self.clock() - permit.since) / 60

    def _expiry(self, permit: _Permit) -> str | None:
        """Why a permit has expired, if it has."""
        if permit.n_undecided >= MOST_UNDECIDED:
            return f"{permit.n_undecided} questions were undecided"
        if permit.n_questions >= self._settings.check_every:
            return f"they were good for {_counted(self._settings.check_every, 'open question')}"
        if self._minutes_left(permit) <= 0:
            return f"they were good for {_counted(self._settings.check_minutes, 'minute')}"
        return None

    def _holds(self, permit: _Permit | None) -> bool:
        return permit is not None and self._expiry(permit) is None

    @property
    def override(self) -> str | None:
        """The operator's reason for asking without the checks, while that override holds."""
        return self._reason if self._holds(self._waiver) else None

    @property
    def outworn_override(self) -> str | None:
        """The reason of an override that has run out by time or by number alone."""
        waiver = self._waiver
        if waiver and self._expiry(waiver) and waiver.n_undecided < MOST_UNDECIDED:
            return self._reason
        return None

    @property
    def lacking_checks(self) -> list[str]:
        """The known answers, of ``YES`` and ``NO``, that have to be given before open questions."""
        if self._holds(self._checks):
            return []
        return [truth for truth in (YES, NO) if not self._is_right(truth, self.clock())]

    @property
    def lacking(self) -> list[str]:
        """What is still needed before open questions, as phrases for the operator."""
        lacking = [] if self.is_assessed else ["a passed assessment"]
        return lacking + [f"a right answer to a known-{truth} question" for truth in self.lacking_checks]

    @property
    def is_open(self) -> bool:
        """Whether open questions may be asked."""
        return self.override is not None or not self.lacking

    @property
    def validity(self) -> str:
        """A sentence on how long open questions stay unlocked, or on why they are locked again. It may be empty."""
        checks = self._checks
        waiver = self._waiver
        if checks and not self.lacking:
            return f"The checks hold for {self._remainder(checks)}."
        if waiver and self._holds(waiver):
            return f"The override holds for {self._remainder(waiver)}."
        if self.has_failed:
            return "An answer was wrong or contradicted, so the checks have to be passed anew."
        if checks and self._expiry(checks):
            return f"The checks have expired: {self._expiry(checks)}."
        if waiver:
            return "The override has expired, as checks would have."
        return ""

    def _remainder(self, permit: _Permit) -> str:
        questions = _counted(self._settings.check_every - permit.n_questions, "more open question")
        return f"{questions}, or {_counted(math.ceil(self._minutes_left(permit)), 'minute')}"

    def count(self, text: str) -> int:
        """Count one more asking of the question ``text``, and return how many there have been."""
        key = wording_key(text)
        self._times_asked[key] += 1
        return self._times_asked[key]


def _counted(number: float, noun: str) -> str:
    return f"{number:g} {noun}" if number == 1 else f"{number:g} {noun}s"


def is_other_script(text: str) -> bool:
    """Whether ``text`` has a letter that is not of the Latin script."""
    return any(char.isalpha() and "LATIN" not in unicodedata.name(char, "") for char in text)


def wording_key(text: str) -> str:
    """The form in which wordings are compared: without case, spacing and punctuation."""
    return "".join(char for char in fold(text) if char.isalnum()) or text
