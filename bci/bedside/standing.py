"""The closing check, without which no answer stands.

An answer is vouched for by a later right answer to a question whose known answer is the other one. So somebody who has
drifted into giving one answer to everything cannot pass, and nor can somebody who has stopped responding.
"""

from collections.abc import Sequence

from bci.bedside.record import AWAITED, FAILED, NOT_MADE, PASSED, Exchange
from paradigms.yes_no.sequential_test import OPPOSITE, UNDECIDED

MOST_ATTEMPTS = 3  # at a check that stays undecided


def closing_check_of(exchange: Exchange, later: Sequence[Exchange], *, is_over: bool) -> str | None:
    """What became of an answer's closing check, in the ``later`` exchanges with the same decoder.

    It is None unless the exchange answered an open question. ``is_over`` means that no further check can follow.
    """
    if not exchange.is_open or exchange.answer == UNDECIDED:
        return None
    n_undecided = 0
    for following in later:
        if following.is_contradicted:
            return FAILED
        for truth, check in following.checks:
            if check.answer == truth == OPPOSITE[exchange.answer]:
                return PASSED
            n_undecided = n_undecided + 1 if check.answer == UNDECIDED else 0
            if check.answer == OPPOSITE[truth] or n_undecided == MOST_ATTEMPTS:
                return FAILED
    if not is_over:
        return AWAITED
    return FAILED if n_undecided else NOT_MADE


def mark_answers(exchanges: Sequence[Exchange], decoder: str | None) -> None:
    """Bring each answer's closing check up to date. ``decoder`` is the one with which checks can still be made."""
    for index, exchange in enumerate(exchanges):
        if exchange.closing_check not in (PASSED, FAILED) and exchange.is_open and exchange.answer != UNDECIDED:
            later = [each for each in exchanges[index + 1 :] if each.decoder == exchange.decoder]
            exchange.closing_check = closing_check_of(exchange, later, is_over=exchange.decoder != decoder)
