"""The rules of yes/no questions: what may be asked, what is spoken next, and what counts as an answer.

Nothing here has a clock, a thread, a signal or a file, so all of it can be tested without a session.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field

from bci.bedside.record import Exchange, Round
from bci.errors import InputError
from paradigms.yes_no.questions import AskSettings, Gate, YesNo
from paradigms.yes_no.sequential_test import NO, OPPOSITE, UNDECIDED, YES, Scorer, SequentialTest

_LONGEST_REASON = 500  # characters


@dataclass(frozen=True)
class SpeakQuestion:
    """Speak the question, and then the instruction."""

    text: str


@dataclass(frozen=True)
class SpeakWord:
    """Speak "yes" or "no", which starts a window."""

    word: str


@dataclass(frozen=True)
class Rest:
    """Let the person rest."""


Prompt = SpeakQuestion | SpeakWord | Rest


@dataclass(frozen=True)
class DecodedWindow:
    """A window whose word was spoken, with what the decoder made of it."""

    onset: float
    word: str
    probability: float | None  # that the person did the task; None for bad signal, or without a decision
    flags: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)  # the electrodes and pairs out of use, each with the reason


def wordings_of(question: YesNo) -> list[str]:
    """The text of each round: the question, and then its opposite if it has one."""
    return [question.question, question.opposite] if question.opposite else [question.question]


def true_answer(exchange: Exchange, answer: str | None) -> str | None:
    """The true answer in an exchange's newest round, if ``answer`` is the true one to its question."""
    if answer and len(exchange.rounds) == 2:
        return OPPOSITE[answer]
    return answer


class Interview:
    """One person's yes/no questions in one session.

    ``coin`` picks each window's word. Only a simulation may give one: the guarantee against false answers needs a coin
    that nobody can foresee.
    """

    def __init__(self, settings: AskSettings, coin: random.Random | None = None) -> None:
        self.settings = settings
        self.coin = coin or random.SystemRandom()
        self.gate = Gate()
        self.exchanges: list[Exchange] = []
        self.override_reasons: list[str] = []
        self.current_round: Round | None = None  # while one is being asked
        self._scorer = Scorer()
        self._scorers: dict[str, Scorer] = {}  # by decoder, since each has a bias of its own
        self._needs_question = True
        self._n_windows_at_rest = 0

    def note_assessment(self, *, is_detected: bool) -> None:
        """Note whether the newest assessment found command following."""
        self.gate.is_assessed = is_detected

    def note_new_decoder(self) -> None:
        """Forget the checks, which a new decoder has to pass itself."""
        self.gate.forget_checks()

    def override(self, reason: str) -> str | None:
        """Unlock open questions, and return the reason as it goes on record. A blank one unlocks nothing."""
        reason = " ".join(reason.split())[:_LONGEST_REASON]
        if not reason:
            return None
        self.gate.override = reason
        self.override_reasons.append(reason)
        return reason

    def require_allowed(self, question: YesNo) -> None:
        """Raise ``InputError`` for an open question while those are locked."""
        if question.answer is None and not self.gate.is_open:
            raise InputError(f"Open questions are locked until there is {' and '.join(self.gate.lacking)}.")

    def ask(
        self,
        question: YesNo,
        play_round: Callable[[Exchange], None],
        *,
        decoder: str,
        now: Callable[[], float],
        time_of_day: str,
    ) -> Exchange:
        """Ask a question and, if that is answered, its opposite. The answers then lock or unlock open questions.

        ``play_round`` presents the exchange's newest round: it calls ``next_prompt`` and ``count`` until there is no
        prompt left, or sets the round's ``cut_short``. ``decoder`` identifies the model whose windows are counted.
        """
        self.require_allowed(question)
        needs_override = question.answer is None and self.gate.lacking
        exchange = Exchange(question, time_of_day, self.gate.override if needs_override else None)
        self._scorer = self._scorers.setdefault(decoder, Scorer())
        for text in wordings_of(question):
            test = SequentialTest(self.settings.alpha, self.settings.windows)
            new_round = Round(text, self.gate.count(text), test, now())
            exchange.rounds.append(new_round)
            if len(exchange.rounds) == 1:
                self.exchanges.append(exchange)
            self._play(exchange, play_round)
            truth = true_answer(exchange, question.answer)
            if truth:
                self.gate.checked(truth, new_round.answer)
            if new_round.answer == UNDECIDED:
                break
        if exchange.is_contradicted:
            self.gate.contradicted()
        return exchange

    def _play(self, exchange: Exchange, play_round: Callable[[Exchange], None]) -> None:
        self.current_round = exchange.rounds[-1]
        self._needs_question = True
        self._n_windows_at_rest = 0
        try:
            play_round(exchange)
        finally:
            self.current_round = None

    @property
    def needs_windows(self) -> bool:
        """Whether a round is being asked that has neither come to its end nor been cut short."""
        current = self.current_round
        return current is not None and current.test.answer is None and not current.cut_short

    def next_prompt(self) -> Prompt | None:
        """What the person is to hear next, or None when the round is over. Each word is a new toss of the coin."""
        current = self.current_round
        if current is None or not self.needs_windows:
            return None
        if current.test.n_windows - self._n_windows_at_rest >= self.settings.rest_every:
            self._n_windows_at_rest = current.test.n_windows
            self._needs_question = True
            return Rest()
        if self._needs_question:
            self._needs_question = False
            return SpeakQuestion(current.question)
        return SpeakWord(self.coin.choice((YES, NO)))

    def repeat_question(self) -> None:
        """Have the question spoken again before the next window, as after a pause."""
        self._needs_question = True

    def count(self, window: DecodedWindow) -> None:
        """Add a window to the current round's evidence. Every spoken window has to come here; bad signal scores 0."""
        current = self.current_round
        assert current is not None
        score = self._scorer(window.probability)
        current.test.add(window.word, score)
        current.windows.append(
            {
                "onset": window.onset,
                "word": window.word,
                "score": score,
                "bad": window.probability is None,
                "flags": list(window.flags),
                "left_out": dict(window.left_out),
            }
        )
