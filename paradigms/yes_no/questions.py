"""Yes/no questions: how they are worded, and when open ones may be asked."""

import unicodedata
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paradigms.schema.base import DesignError, Table, fold
from paradigms.schema.routines import Duration
from paradigms.yes_no.sequential_test import NO, OPPOSITE, YES

WINDOW, WORD, PROMPT = "window", "word:", "prompt"  # markers; the decoder is told of the first alone


def _wording(text: str) -> str:
    if not 1 <= len(text := " ".join(text.split())) <= 500:
        raise DesignError(f"1 to 500 characters are needed, got {len(text)}.")
    return text


Wording = Annotated[str, AfterValidator(_wording)]


class YesNo(Table):
    """With its true ``answer`` it checks the person; without, it is an open question."""

    question: Wording
    answer: Literal["yes", "no"] | None = None
    opposite: Wording | None = None

    @model_validator(mode="after")
    def _differ(self) -> Self:
        if self.opposite and wording_key(self.opposite) == wording_key(self.question):
            raise DesignError("the opposite is the question itself. Reword it.")
        return self


def _questions(value: Any) -> Any:
    return (
        [{"question": item} if isinstance(item, str) else item for item in value] if isinstance(value, list) else value
    )


class Asking(Table):
    """The table [ask]. A wording that ends in .wav names a recording of it."""

    questions: Annotated[tuple[YesNo, ...], BeforeValidator(_questions)] = Field(default=(), max_length=1000)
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
    def _differ(self) -> Self:
        if len({*map(wording_key, (self.yes, self.no, self.stop))}) < 3:
            raise DesignError("'yes', 'no' and 'stop' have to be three different words. Reword them.")
        return self


class Gate:
    """Open questions need a passed assessment, and a right answer of each polarity since the last wrong one.

    A wrong one also ends an override. The same answer to a question and its opposite counts as a wrong one.
    """

    def __init__(self) -> None:
        self.is_assessed = False
        self.override: str | None = None
        self.was_contradicted = False
        self._right: set[str] = set()
        self._asked: Counter[str] = Counter()

    def checked(self, truth: str, answer: str) -> None:
        if answer == truth:
            self._right.add(truth)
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
        self._right.clear()

    @property
    def lacking(self) -> list[str]:
        checks = [f"a right answer to a known-{truth} question" for truth in (YES, NO) if truth not in self._right]
        return ["a passed assessment"] * (not self.is_assessed) + checks

    @property
    def is_open(self) -> bool:
        return self.override is not None or not self.lacking

    def count(self, text: str) -> int:
        """Note that it is being asked, and tell for which time."""
        self._asked[key := wording_key(text)] += 1
        return self._asked[key]


def is_other_script(text: str) -> bool:
    return any(char.isalpha() and "LATIN" not in unicodedata.name(char, "") for char in text)


def wording_key(text: str) -> str:
    """Case, spacing and punctuation do not make a question a new one."""
    return "".join(char for char in fold(text) if char.isalnum()) or text
