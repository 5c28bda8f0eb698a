"""Which question comes next: the checks that are due, and the order of a session without an operator.

These are generators. Whoever runs one asks each question before taking the next, which depends on its answer.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from bci.bedside.interview import Interview
from bci.bedside.standing import MOST_ATTEMPTS
from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import NO, OPPOSITE, UNDECIDED


def _closing_truths(interview: Interview) -> list[str]:
    """The known answers that have to be given before the session may end."""
    truths = [OPPOSITE[exchange.answer] for exchange in interview.awaiting]
    if truths or not interview.exchanges:
        return truths
    last = interview.exchanges[-1]  # after an undecided one, a check shows whether the person was still responding
    return [NO] if last.is_open and not (last.is_contradicted or last.was_cut_short) else []


def next_check(interview: Interview, *, unlocks: bool) -> YesNo | None:
    """The check to ask next, if one is due and there is a question for it.

    Closing checks come first. With ``unlocks``, those that open questions need are due too.
    """
    truths = _closing_truths(interview)
    if unlocks:
        truths += interview.gate.lacking_checks
    return next(filter(None, map(interview.check_for, dict.fromkeys(truths))), None)


def due_checks(interview: Interview, *, unlocks: bool, made: Sequence[str] = ()) -> Iterator[YesNo]:
    """The checks that are due, until one is wrong, is cut short, or has stayed undecided too often.

    ``made`` has the known answer of each attempt that counts towards that limit already.
    """
    n_attempts: Counter[str | None] = Counter(made)
    while check := next_check(interview, unlocks=unlocks):
        n_attempts[check.answer] += 1
        if n_attempts[check.answer] > MOST_ATTEMPTS:
            return
        n_before = len(interview.exchanges)
        yield check
        if len(interview.exchanges) == n_before:  # it was not asked, since the session is ending
            return
        last = interview.exchanges[-1]
        if last.was_cut_short or last.answer not in (check.answer, UNDECIDED):
            return
        if last.answer == UNDECIDED and n_attempts[check.answer] == MOST_ATTEMPTS:
            return


def _undecided_checks(interview: Interview) -> list[str]:
    """The known answer of each check that was undecided since the last open question."""
    truths: list[str] = []
    for exchange in reversed(interview.exchanges):
        if exchange.is_open:
            break
        truths += [truth for truth, check in exchange.checks if check.answer == UNDECIDED]
    return truths


def in_order(
    interview: Interview,
    questions: Sequence[YesNo],
    *,
    on_lock: Callable[[], None] = lambda: None,
    notes: list[str] | None = None,
) -> Iterator[YesNo]:
    """The listed questions for as long as they are allowed, with the checks that fall due between and after them.

    Checks that have expired or were undecided are repeated, but not after a wrong answer. ``on_lock`` is called when
    that leaves a question locked, and may override the lock.
    """
    gate = interview.gate
    for question in questions:
        if question.answer is None and gate.is_assessed and not (gate.is_open or gate.has_failed):
            yield from due_checks(interview, unlocks=True, made=_undecided_checks(interview))
        is_useful_check = question.answer and gate.is_assessed  # a check that can unlock nothing only tires
        if not (gate.is_open or is_useful_check):
            on_lock()
            if not gate.is_open:
                if notes is not None:
                    lacking = " and ".join(gate.lacking)
                    notes.append(f"The other questions were not asked, for lack of {lacking}. {gate.validity}".rstrip())
                break
        yield question
    yield from due_checks(interview, unlocks=False, made=_undecided_checks(interview))
