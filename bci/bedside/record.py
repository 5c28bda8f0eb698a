"""What has been asked and answered in a session."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import OPPOSITE, UNDECIDED, SequentialTest

# How an answer is confirmed. In each case, the second round has to come out the other way.
BY_OPPOSITE = "opposite"  # another wording, with the opposite meaning
BY_REVERSAL = "reversed"  # the same wording, with the task on the word that is not the answer
BY_KNOWN = "known"  # a question whose known answer is the other one

# What became of the closing check: the known question with the other answer, which has to follow an open one.
PASSED = "passed"
FAILED = "failed"
AWAITED = "awaited"
NOT_MADE = "not made"

STANDING = "standing"


class Confirmation(NamedTuple):
    """The words for one kind of confirmation."""

    heading: str
    confirmed: str
    unconfirmed: str
    contradicted: str


CONFIRMATIONS = {
    BY_OPPOSITE: Confirmation(
        "The opposite question",
        "The opposite question confirmed it.",
        "The opposite did not confirm it.",
        "The opposite question got the same answer.",
    ),
    BY_REVERSAL: Confirmation(
        "Again, with the instruction reversed",
        "Asking again with the instruction reversed confirmed it.",
        "Asking again with the instruction reversed did not confirm it.",
        "The response followed the same word when the instruction was reversed.",
    ),
    BY_KNOWN: Confirmation(
        "A known question with the other answer",
        "A known question with the other answer confirmed it.",
        "A known question with the other answer did not confirm it.",
        "A known question with the other answer got the same one.",
    ),
}

# Each status of an open question: in a few words, and as the end of its remark.
STATUSES = {
    STANDING: ("stands", "The closing check was passed, so it stands."),
    "awaiting check": ("awaits its closing check", "It does not stand until a closing check is passed."),
    "check failed": ("does not stand: the check after it failed", "DOES NOT STAND: the check after it failed."),
    "check not made": ("does not stand: no closing check was made", "It does not stand: no closing check was made."),
    "unconfirmed": ("does not stand: it was not confirmed", "It does not stand."),
    "overridden": (
        "does not stand: the checks were overridden",
        "It does not stand: the checks were overridden.",
    ),
    UNDECIDED: ("no answer", ""),
}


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
    """A question, and the round that confirms it if that was asked too.

    A round's answer is the word that the person responded to, so one with the instruction reversed confirms by being
    the other word.
    """

    asked: YesNo
    time: str  # of day
    override: str | None  # the reason, if it was asked only thanks to one
    confirmation: str | None = None  # the kind that its answer needs
    decoder: str = ""  # the digest of the model
    rounds: list[Round] = field(default_factory=list)
    closing_check: str | None = None  # of an answer to an open question
    seconds: float = 0.0  # from the session's start to its end

    @property
    def is_open(self) -> bool:
        """Whether its true answer is unknown."""
        return self.asked.answer is None

    @property
    def is_confirmed(self) -> bool:
        """Whether its two rounds came out opposite ways."""
        return len(self.rounds) == 2 and OPPOSITE.get(self.rounds[0].answer) == self.rounds[1].answer

    @property
    def is_contradicted(self) -> bool:
        """Whether its two rounds were both answered, and alike."""
        return len(self.rounds) == 2 and self.rounds[0].answer == self.rounds[1].answer != UNDECIDED

    @property
    def was_cut_short(self) -> bool:
        """Whether it was given up, so that being undecided says nothing of the person."""
        return self.rounds[-1].cut_short is not None

    @property
    def answer(self) -> str:
        """The answer to the question. It is undecided if it needs a confirmation and did not get it."""
        if not self.rounds or (self.confirmation and not self.is_confirmed):
            return UNDECIDED
        return self.rounds[0].answer

    @property
    def checks(self) -> list[tuple[str, Round]]:
        """The rounds of a known question that were not cut short, each after its true answer."""
        truth = self.asked.answer
        if truth is None:
            return []
        return [pair for pair in zip((truth, OPPOSITE[truth]), self.rounds, strict=False) if not pair[1].cut_short]

    @property
    def status(self) -> str | None:
        """How far an open question's answer can be trusted: a key of ``STATUSES``.

        It stands if it was asked while the checks held, was confirmed, and its closing check was passed. A known
        question has no status, and nor has an answer that was recorded before there were closing checks.
        """
        if self.is_open and self.answer == UNDECIDED:
            return UNDECIDED
        if self.closing_check is None:
            return None
        if self.closing_check == FAILED:
            return "check failed"
        if not self.is_confirmed:
            return "unconfirmed"
        if self.override:
            return "overridden"
        return {PASSED: STANDING, AWAITED: "awaiting check", NOT_MADE: "check not made"}[self.closing_check]

    @property
    def remark(self) -> str:
        """A few sentences on how far the answer can be trusted."""
        first = self.rounds[0]
        last = self.rounds[-1]
        if last.cut_short:
            return f"Cut short: {last.cut_short}."
        if self.asked.answer and first.answer != UNDECIDED and first.answer != self.asked.answer:
            return "WRONG: the known answer is the other one."
        if first.answer == UNDECIDED:
            return "No answer was established. That is not a no."
        words = CONFIRMATIONS.get(self.confirmation or "")
        if words and not self.is_confirmed:
            return words.contradicted if self.is_contradicted else words.unconfirmed
        sentences = ["It is the known answer."] if self.asked.answer else []
        if words:
            sentences.append(words.confirmed)
        elif self.is_open:
            sentences.append("Not confirmed by an opposite question.")
        if self.status:
            sentences.append(STATUSES[self.status][1])
        return " ".join(sentences)

    def as_data(self) -> dict[str, Any]:
        """The exchange as it stands in the result and in the report."""
        return {
            "question": self.asked.question,
            "known_answer": self.asked.answer,
            "answer": self.answer,
            "confirmed": self.is_confirmed,
            "confirmation": self.confirmation,
            "closing_check": self.closing_check,
            "status": self.status,
            "standing": self.status == STANDING,
            "remark": self.remark,
            "n_windows": self.rounds[0].test.n_windows,
            "times_asked": self.rounds[0].times_asked,
            "time": self.time,
            "seconds": self.seconds,
            "override": self.override,
            "rounds": [each.as_data() for each in self.rounds],
        }
