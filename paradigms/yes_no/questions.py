"""Yes/no questions: how they are worded, and when open ones may be asked."""

import unicodedata
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paradigms.schema.base import DesignError, Table, fold
from paradigms.schema.routines import Duration
from paradigms.yes_no.sequential_test import NO, OPPOSITE, YES

# The markers of a question. The decoder is told of the first alone.
WINDOW = "window"
WORD = "word:"  # followed by the word that was spoken
PROMPT = "prompt"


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
    yes: Wording = "Yes."
    no: Wording = "No."
    stop: Wording = "Stop."
    rest: Wording = "Have a rest."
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
        return self


class Gate:
    """Decides whether open questions may be asked, and counts how often each wording was asked.

    Open questions need a passed assessment, and right answers to a known-yes and a known-no question since the last
    wrong answer. A wrong answer also ends an override. The same answer to a question and its opposite counts as wrong.
    """

    def __init__(self) -> None:
        self.is_assessed = False
        self.override: str | None = None  # the operator's reason for asking without the checks
        self.was_contradicted = False
        self._answered_rightly: set[str] = set()  # of YES and NO
        self._times_asked: Counter[str] = Counter()

    def checked(self, truth: str, answer: str) -> None:
        """Note the ``answer`` to a question whose known answer is ``truth``. An undecided one changes nothing."""
        if answer == truth:
            self._answered_rightly.add(truth)
        elif answer == OPPOSITE[truth]:
            self._lock()

    def contradicted(self) -> None:
        """Note that a question and its opposite got the same answer."""
        self.was_contradicted = True
        self._lock()

    def _lock(self) -> None:
        self.override = None
        self.forget_checks()

    def forget_checks(self) -> None:
        """Require both known questions to be answered rightly again."""
        self._answered_rightly.clear()

    @property
    def lacking(self) -> list[str]:
        """What is still needed before open questions, as phrases for the operator."""
        lacking = []
        if not self.is_assessed:
            lacking.append("a passed assessment")
        for truth in (YES, NO):
            if truth not in self._answered_rightly:
                lacking.append(f"a right answer to a known-{truth} question")
        return lacking

    @property
    def is_open(self) -> bool:
        """Whether open questions may be asked."""
        return self.override is not None or not self.lacking

    def count(self, text: str) -> int:
        """Count one more asking of the question ``text``, and return how many there have been."""
        key = wording_key(text)
        self._times_asked[key] += 1
        return self._times_asked[key]


def is_other_script(text: str) -> bool:
    """Whether ``text`` has a letter that is not of the Latin script."""
    return any(char.isalpha() and "LATIN" not in unicodedata.name(char, "") for char in text)


def wording_key(text: str) -> str:
    """The form in which wordings are compared: without case, spacing and punctuation."""
    return "".join(char for char in fold(text) if char.isalnum()) or text
