"""What has been asked and answered in a session."""

from dataclasses import dataclass, field
from typing import Any

from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import OPPOSITE, UNDECIDED, SequentialTest


@dataclass
class Round:
    """One asking of one wording, with its evidence."""

    question: str
    times_asked: int  # in this session, with this time
    test: SequentialTest
    start: float
    windows: list[dict[str, Any]] = field(default_factory=list)  # as `Interview.count` describes each
    cut_short: str | None = None  # the reason, if it was
    quality: str = ""  # the verdict on the signals at its end

    @property
    def answer(self) -> str:
        """The test's answer. A round that was cut short is undecided, whatever its evidence."""
        if self.cut_short:
            return UNDECIDED
        return self.test.answer or UNDECIDED

    @property
    def left_out(self) -> dict[str, str]:
        """The electrodes and pairs that were out of use in any of its windows, each with its latest reason."""
        return {name: reason for window in self.windows for name, reason in window["left_out"].items()}

    def as_data(self) -> dict[str, Any]:
        """The round as it stands in the recording's log and in the result."""
        return {
            "question": self.question,
            "answer": self.answer,
            "times_asked": self.times_asked,
            "cut_short": self.cut_short,
            "quality": self.quality,
            "left_out": self.left_out,
            "n_windows": self.test.n_windows,
            "curve": list(self.test.curve),
            "windows": self.windows,
        }


@dataclass
class Exchange:
    """A question, and its opposite if that was asked too."""

    asked: YesNo
    time: str  # of day
    override: str | None  # the reason, if it was asked only thanks to one
    rounds: list[Round] = field(default_factory=list)

    @property
    def is_confirmed(self) -> bool:
        """Whether the question and its opposite got opposite answers."""
        return len(self.rounds) == 2 and OPPOSITE.get(self.rounds[0].answer) == self.rounds[1].answer

    @property
    def is_contradicted(self) -> bool:
        """Whether the question and its opposite were both answered, and alike."""
        return len(self.rounds) == 2 and self.rounds[0].answer == self.rounds[1].answer != UNDECIDED

    @property
    def answer(self) -> str:
        """The answer to the question. If it has an opposite that did not confirm it, it is undecided."""
        if not self.rounds or (self.asked.opposite and not self.is_confirmed):
            return UNDECIDED
        return self.rounds[0].answer

    @property
    def remark(self) -> str:
        """A sentence or two on how far the answer can be trusted."""
        first = self.rounds[0]
        last = self.rounds[-1]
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
        checks = []
        if self.asked.answer:
            checks.append("It is the known answer.")
        if self.is_confirmed:
            checks.append("The opposite question confirmed it.")
        return " ".join(checks) or "Not confirmed by an opposite question."

    def as_data(self) -> dict[str, Any]:
        """The exchange as it stands in the result and in the report."""
        return {
            "question": self.asked.question,
            "known_answer": self.asked.answer,
            "answer": self.answer,
            "confirmed": self.is_confirmed,
            "remark": self.remark,
            "n_windows": self.rounds[0].test.n_windows,
            "times_asked": self.rounds[0].times_asked,
            "time": self.time,
            "override": self.override,
            "rounds": [each.as_data() for each in self.rounds],
        }
