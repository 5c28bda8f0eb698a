"""The rules of yes/no questions: what may be asked, what is spoken next, and what counts as an answer.

Nothing here has a clock, a thread, a signal or a file, so all of it can be tested without a session.
"""

import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from bci.bedside.record import AWAITED, BY_KNOWN, BY_OPPOSITE, BY_REVERSAL, Exchange, Round
from bci.bedside.standing import mark_answers
from bci.errors import InputError
from paradigms.yes_no.questions import AskSettings, Gate, YesNo
from paradigms.yes_no.sequential_test import NO, OPPOSITE, UNDECIDED, YES, Scorer, SequentialTest

_LONGEST_REASON = 500  # characters


@dataclass(frozen=True)
class SpeakQuestion:
    """Speak the question, and then the instruction or its reverse."""

    text: str
    is_reversed: bool = False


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


def true_answer(exchange: Exchange, answer: str | None) -> str | None:
    """The word that calls for the task in an exchange's newest round, if ``answer`` is the true one to its question."""
    if answer and len(exchange.rounds) == 2:
        return OPPOSITE[exchange.rounds[0].answer if exchange.confirmation == BY_KNOWN else answer]
    return answer


class Interview:
    """One person's yes/no questions in one session.

    ``coin`` picks each window's word. Only a simulation may give one: the guarantee against false answers needs a coin
    that nobody can foresee.
    """

    def __init__(self, settings: AskSettings, coin: random.Random | None = None) -> None:
        self.settings = settings
        self.coin = coin or random.SystemRandom()
        self.gate = Gate(settings)
        self.can_reverse = True  # whether the reversed instruction is in a language that the person knows
        self.exchanges: list[Exchange] = []
        self.override_reasons: list[str] = []
        self.is_asking = False  # from a question's first round to the end of its last
        self.current_round: Round | None = None  # while one is being asked
        self._known: dict[YesNo, None] = {}  # the questions that can serve as checks, in order
        self._scorer = Scorer()
        self._scorers: dict[str, Scorer] = {}  # by decoder, since each has a bias of its own
        self._needs_question = True
        self._n_windows_at_rest = 0

    def add_checks(self, questions: Iterable[YesNo]) -> None:
        """Keep those of ``questions`` whose answer is known, and their opposites, for the checks that fall due."""
        for question in questions:
            if question.answer:
                self._known[YesNo(question=question.question, answer=question.answer)] = None
            if question.answer and question.opposite:
                other = {"question": question.opposite, "answer": OPPOSITE[question.answer]}
                self._known[YesNo.model_validate(other)] = None

    def check_for(self, truth: str) -> YesNo | None:
        """A question with this known answer, if there is any: the least asked of those that were never got wrong."""
        rounds = [pair for exchange in self.exchanges for pair in exchange.checks]
        got_wrong = {each.question for known, each in rounds if each.answer == OPPOSITE[known]}
        n_asked = Counter(each.question for exchange in self.exchanges for each in exchange.rounds)
        fitting = [question for question in list(self._known) if question.answer == truth]
        return min(fitting, key=lambda each: (each.question in got_wrong, n_asked[each.question]), default=None)

    @property
    def awaiting(self) -> list[Exchange]:
        """The answers that still await their closing check."""
        return [exchange for exchange in self.exchanges if exchange.closing_check == AWAITED]

    def close(self) -> None:
        """Note that no check can follow the answers so far, because the session or their decoder's use has ended."""
        mark_answers(self.exchanges, None)

    def note_assessment(self, *, is_detected: bool) -> None:
        """Note whether the newest assessment found command following."""
        self.gate.is_assessed = is_detected

    def note_new_decoder(self) -> None:
        """Forget the checks, which a new decoder has to pass itself."""
        self.gate.forget_checks()
        self.close()

    def override(self, reason: str) -> str | None:
        """Unlock open questions, and return the reason as it goes on record. A blank one unlocks nothing."""
        reason = " ".join(reason.split())[:_LONGEST_REASON]
        if not reason:
            return None
        self.gate.waive(reason)
        if reason not in self.override_reasons:
            self.override_reasons.append(reason)
        return reason

    def require_allowed(self, question: YesNo) -> None:
        """Raise ``InputError`` for an open question while those are locked."""
        if question.answer is None and not self.gate.is_open:
            lacking = " and ".join(self.gate.lacking)
            raise InputError(f"Open questions are locked until there is {lacking}. {self.gate.validity}".rstrip())

    def ask(
        self,
        question: YesNo,
        play_round: Callable[[Exchange], None],
        *,
        decoder: str,
        now: Callable[[], float],
        time_of_day: str,
    ) -> Exchange:
        """Ask a question and, if that is answered, its confirmation. The answers then lock or unlock open questions.

        ``play_round`` presents the exchange's newest round: it calls ``next_prompt`` and ``count`` until there is no
        prompt left, or sets the round's ``cut_short``. ``decoder`` identifies the model whose windows are counted.
        """
        gate = self.gate
        gate.clock = now
        override = gate.override if question.answer is None and gate.lacking else None
        self.require_allowed(question)
        self.add_checks([question])
        exchange = Exchange(question, time_of_day, override, self._confirmation_for(question), decoder)
        self._scorer = self._scorers.setdefault(decoder, Scorer())
        self.is_asking = True
        try:
            self._play(exchange, question.question, play_round, now())
            if exchange.confirmation and exchange.rounds[0].answer != UNDECIDED:
                self._play(exchange, self._second_wording(exchange), play_round, now())
        finally:
            self._draw_conclusions(exchange)
            self.is_asking = False
        return exchange

    def _confirmation_for(self, question: YesNo) -> str | None:
        """How an answer to this question is to be confirmed. An open one goes without only if there is no way."""
        if question.opposite:
            return BY_OPPOSITE
        if question.answer:
            return None
        if self.can_reverse:
            return BY_REVERSAL
        return BY_KNOWN if self.check_for(YES) and self.check_for(NO) else None

    def possible_wordings(self, question: YesNo) -> list[str]:
        """The texts that may be spoken if this question is asked next, apart from the prompts."""
        wordings = [question.question]
        if question.opposite:
            wordings.append(question.opposite)
        elif self._confirmation_for(question) == BY_KNOWN:
            wordings += [check.question for check in map(self.check_for, (YES, NO)) if check]
        return wordings

    def _second_wording(self, exchange: Exchange) -> str:
        if exchange.confirmation == BY_KNOWN:
            check = self.check_for(OPPOSITE[exchange.rounds[0].answer])
            assert check
            return check.question
        return exchange.asked.opposite or exchange.asked.question

    def _draw_conclusions(self, exchange: Exchange) -> None:
        """Lock or unlock open questions after an exchange, and mark the answers that it bears on."""
        if exchange.is_open:
            self.gate.asked_open(was_undecided=exchange.answer == UNDECIDED and not exchange.was_cut_short)
        for truth, each in exchange.checks:
            self.gate.checked(truth, each.answer, each.start)
        if exchange.is_contradicted:
            self.gate.contradicted()
        mark_answers(self.exchanges, exchange.decoder)

    def _play(self, exchange: Exchange, text: str, play_round: Callable[[Exchange], None], start: float) -> None:
        """Add a round to an exchange, and have it presented."""
        is_repeat = bool(exchange.rounds) and exchange.confirmation == BY_REVERSAL  # which is part of the same asking
        times_asked = exchange.rounds[0].times_asked if is_repeat else self.gate.count(text)
        test = SequentialTest(self.settings.alpha, self.settings.windows)
        exchange.rounds.append(Round(text, times_asked, test, start))
        if len(exchange.rounds) == 1:
            self.exchanges.append(exchange)
        self.current_round = exchange.rounds[-1]
        self._needs_question = True
        self._n_windows_at_rest = 0
        try:
            play_round(exchange)
        finally:
            self.current_round = None

    @property
    def _is_reversed(self) -> bool:
        exchange = self.exchanges[-1]
        return exchange.confirmation == BY_REVERSAL and len(exchange.rounds) == 2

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
            return SpeakQuestion(current.question, self._is_reversed)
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
