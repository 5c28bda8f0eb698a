"""Whole sessions of questions without signals: the real rules, a model patient, and a decoder of a known accuracy."""

import random
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit
from scipy.stats import norm

from bci.bedside.interview import DecodedWindow, Interview, SpeakWord, true_answer
from bci.bedside.record import BY_REVERSAL, Exchange
from bci.bedside.schedule import in_order
from paradigms.yes_no.questions import AskSettings, YesNo
from paradigms.yes_no.sequential_test import NO, YES

CHECKS = (YesNo(question="Is fire hot?", answer="yes"), YesNo(question="Can a dog fly?", answer="no"))
TRUTH = NO  # the true answer to every open question
_WINDOW_SECONDS = 9.0

# From the session so far and the word, to whether they do the task. None is for somebody who is not responding.
Patient = Callable[[Interview, str], bool | None]


def open_questions(count: int, *, with_opposites: bool) -> list[YesNo]:
    """So many different open questions."""
    return [YesNo(question=f"Is it {n}?", opposite=f"Is it not {n}?" if with_opposites else None) for n in range(count)]


def obedient(interview: Interview, word: str) -> bool:
    """Understands everything, and answers truly."""
    exchange = interview.exchanges[-1]
    return word == true_answer(exchange, exchange.asked.answer or TRUTH)


def asleep(interview: Interview, word: str) -> None:
    """Does not respond."""


def always_yes(interview: Interview, word: str) -> bool:
    """Does the task on every "yes"."""
    return word == YES


def always_no(interview: Interview, word: str) -> bool:
    """Does the task on every "no"."""
    return word == NO


def agreeable(interview: Interview, word: str) -> bool:
    """Follows each instruction, reversed or not, but takes yes for the answer to everything."""
    exchange = interview.exchanges[-1]
    is_reversed = exchange.confirmation == BY_REVERSAL and len(exchange.rounds) == 2
    return (word == YES) != is_reversed


def after_the_checks(later: Patient, n_windows: int = 0) -> Patient:
    """Is obedient until so many windows after the first open question has begun, and then behaves as ``later``."""

    def respond(interview: Interview, word: str) -> bool | None:
        exchanges = interview.exchanges
        first_open = next((index for index, exchange in enumerate(exchanges) if exchange.is_open), None)
        if first_open is None:
            return obedient(interview, word)
        n_since = sum(each.test.n_windows for exchange in exchanges[first_open:] for each in exchange.rounds)
        return (later if n_since >= n_windows else obedient)(interview, word)

    return respond


def run_session(
    patient: Patient,
    questions: Sequence[YesNo],
    rng: np.random.Generator,
    *,
    accuracy: float = 0.85,
    settings: AskSettings | None = None,
    can_reverse: bool = True,
) -> Interview:
    """A session without an operator, after a passed assessment. The decoder has this ``accuracy`` in one window.

    While the patient is not responding, it is confident, leans one way and drifts, as it may on the EEG of sleep.
    """
    interview = Interview(settings or AskSettings(), random.Random(int(rng.integers(1 << 62))))
    interview.can_reverse = can_reverse
    interview.note_assessment(is_detected=True)
    class_mean = float(norm.ppf(accuracy))
    bias = rng.normal(0, 1.5)
    seconds = 0.0

    def decode(does_task: bool | None) -> float:
        nonlocal bias
        if does_task is None:
            bias += rng.normal(0, 0.1)
            return float(expit(bias + rng.normal(0, 2)))
        return float(expit(2 * class_mean * rng.normal(class_mean if does_task else -class_mean)))

    def play_round(exchange: Exchange) -> None:
        nonlocal seconds
        while prompt := interview.next_prompt():
            seconds += _WINDOW_SECONDS
            if isinstance(prompt, SpeakWord):
                interview.count(DecodedWindow(seconds, prompt.word, decode(patient(interview, prompt.word))))

    for question in in_order(interview, questions):
        interview.ask(question, play_round, decoder="", now=lambda: seconds, time_of_day="")
    interview.close()
    return interview
