"""What has been asked and answered in a session."""

from dataclasses import dataclass, field
from typing import Any

from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import OPPOSITE, UNDECIDED, SequentialTest


@dataclass
class Round:
    """One asking of one wording."""

    question: str
    times_asked: int
    bets: SequentialTest
    start: float
    windows: list[dict[str, Any]] = field(default_factory=list)  # each with its onset, word, score and flags
    cut_short: str | None = None  # why
    quality: str = ""

    @property
    def answer(self) -> str:
        return (None if self.cut_short else self.bets.answer) or UNDECIDED

    def as_data(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("question", "answer", "times_asked", "cut_short", "quality")}
        return facts | {"n_windows": self.bets.n_windows, "curve": list(self.bets.curve), "windows": self.windows}


@dataclass
class Exchange:
    """A question, and its opposite if that was asked too."""

    asked: YesNo
    time: str
    override: str | None  # the reason, if it was asked only thanks to one
    rounds: list[Round] = field(default_factory=list)

    @property
    def is_confirmed(self) -> bool:
        return len(self.rounds) == 2 and OPPOSITE.get(self.rounds[0].answer) == self.rounds[1].answer

    @property
    def is_contradicted(self) -> bool:
        """Whether the question and its opposite were both answered, and alike."""
        return len(self.rounds) == 2 and self.rounds[0].answer == self.rounds[1].answer != UNDECIDED

    @property
    def answer(self) -> str:
        """An answer that was to be confirmed, and was not, is none."""
        return self.rounds[0].answer if self.rounds and (self.is_confirmed or not self.asked.opposite) else UNDECIDED

    @property
    def remark(self) -> str:
        first, last = self.rounds[0], self.rounds[-1]
        if last.cut_short:
            return f"Cut short: {last.cut_short}."
        if self.asked.answer and first.answer != UNDECIDED and first.answer != self.asked.answer:
            return "WRONG: the known answer is the other one."
        if first.answer == UNDECIDED:
            return "No answer was established. That is not a no."
        if self.is_contradicted:
            return "The opposite question got the same answer."
        if len(self.rounds) == 2 and not self.is_confirmed:
            return "The opposite did not confirm it."
        checks = ["It is the known answer."] * bool(self.asked.answer)
        checks += ["The opposite question confirmed it."] * self.is_confirmed
        return " ".join(checks) or "Not confirmed by an opposite question."

    def as_data(self) -> dict[str, Any]:
        return {
            "question": self.asked.question,
            "known_answer": self.asked.answer,
            "answer": self.answer,
            "confirmed": self.is_confirmed,
            "remark": self.remark,
            "n_windows": self.rounds[0].bets.n_windows,
            "times_asked": self.rounds[0].times_asked,
            "time": self.time,
            "override": self.override,
            "rounds": [each.as_data() for each in self.rounds],
        }
