"""Expiry, confirmation and the closing check, without a session."""

import random

import numpy as np
import pytest

from bci.bedside.interview import DecodedWindow, Interview, SpeakQuestion, SpeakWord, true_answer
from bci.bedside.schedule import due_checks, in_order
from bci.errors import InputError
from paradigms.yes_no.questions import AskSettings, YesNo
from tests.support.references import interviews
from tests.support.references.interviews import CHECKS, after_the_checks, open_questions, run_session

KNOWN_YES, KNOWN_NO = CHECKS
OPEN = YesNo(question="Warm?")


class Bed:
    """An interview after a passed assessment, with a clock that the test sets."""

    def __init__(self, *, is_checked=True, **settings):
        self.interview = Interview(AskSettings(**settings), random.Random(0))
        self.gate = self.interview.gate
        self.gate.clock = self.now
        self.interview.note_assessment(is_detected=True)
        self.minutes = 0.0
        self.heard = []
        if is_checked:
            self.ask(KNOWN_YES)
            self.ask(KNOWN_NO)

    def now(self):
        return 60 * self.minutes

    def ask(self, question, answer=None, *, decoder="first", is_cancelled=False):
        """Ask somebody who means ``answer``, by default the known one or yes. "undecided" is for bad signal."""
        interview = self.interview

        def play_round(exchange):
            while prompt := interview.next_prompt():
                self.heard.append(prompt)
                if isinstance(prompt, SpeakWord) and answer == "undecided":
                    interview.count(DecodedWindow(0, prompt.word, None))
                elif isinstance(prompt, SpeakWord):
                    does_task = prompt.word == true_answer(exchange, answer or question.answer or "yes")
                    interview.count(DecodedWindow(0, prompt.word, 0.99 if does_task else 0.01))
            if is_cancelled:
                exchange.rounds[-1].cut_short = "the operator cancelled it"

        return interview.ask(question, play_round, decoder=decoder, now=self.now, time_of_day="")

    def wear_out(self, by):
        if by == "time":
            self.minutes += 29.9
            assert self.gate.is_open and self.gate.validity.endswith("3 more open questions, or 1 minute.")
            self.minutes += 0.1
            return
        for _ in range(3 if by == "number" else 2):
            self.ask(OPEN, "yes" if by == "number" else "undecided")


@pytest.mark.parametrize(("by", "why"), [("time", "30 minutes"), ("number", "3 open"), ("undecided", "undecided")])
def test_checks_expire_and_both_have_to_be_passed_again(by, why):
    bed = Bed()
    bed.wear_out(by)
    for check in CHECKS:
        with pytest.raises(InputError, match=f"locked.*The checks have expired.*{why}"):
            bed.ask(OPEN)
        bed.ask(check)
    assert bed.ask(OPEN).answer == "yes"


@pytest.mark.parametrize("by", ["time", "number", "undecided"])
def test_an_override_expires_as_checks_do(by):
    bed = Bed(is_checked=False)
    bed.interview.override("a test")
    bed.wear_out(by)
    assert not bed.gate.is_open and "override has expired" in bed.gate.validity
    assert bed.gate.outworn_override == (None if by == "undecided" else "a test")


def test_the_limits_can_be_set_and_a_cancelled_question_is_no_sign_of_sleep():
    bed = Bed(check_every=5, check_minutes=60)
    bed.minutes = 59
    for _ in range(5):
        bed.ask(OPEN, is_cancelled=True)
    assert not bed.gate.is_open


def test_one_check_neither_renews_the_pair_nor_waits_for_ever_for_the_other():
    bed = Bed()
    bed.minutes = 20
    bed.ask(KNOWN_YES)
    bed.minutes = 31
    assert bed.gate.lacking_checks == ["no"]
    bed.minutes = 51
    bed.ask(KNOWN_NO)
    assert bed.gate.lacking_checks == ["yes"]


def test_without_an_opposite_the_question_is_asked_again_with_the_instruction_reversed():
    bed = Bed()
    bed.heard.clear()
    exchange = bed.ask(OPEN, "no")
    spoken = [prompt for prompt in bed.heard if isinstance(prompt, SpeakQuestion)]
    assert spoken == [SpeakQuestion("Warm?"), SpeakQuestion("Warm?", is_reversed=True)]
    assert (exchange.answer, exchange.is_confirmed, exchange.confirmation) == ("no", True, "reversed")
    assert bed.ask(OPEN).rounds[0].times_asked == 2


@pytest.mark.parametrize(("answer", "second"), [("yes", KNOWN_NO), ("no", KNOWN_YES)])
def test_without_a_reversed_instruction_a_known_question_with_the_other_answer_confirms(answer, second):
    bed = Bed()
    bed.interview.can_reverse = False
    assert second.question in bed.interview.possible_wordings(OPEN)
    exchange = bed.ask(OPEN, answer)
    assert [each.question for each in exchange.rounds] == ["Warm?", second.question]
    assert (exchange.answer, exchange.confirmation) == (answer, "known")


def test_an_answer_that_nothing_can_confirm_or_that_needed_an_override_never_stands():
    bed = Bed(is_checked=False)
    bed.interview.override("a test")
    overridden = bed.ask(OPEN)
    bed.interview.can_reverse = False
    unconfirmed = bed.ask(OPEN)
    bed.ask(KNOWN_NO)
    assert [(each.answer, each.closing_check) for each in (overridden, unconfirmed)] == [("yes", "passed")] * 2
    assert (overridden.status, unconfirmed.status) == ("overridden", "unconfirmed")


@pytest.mark.parametrize(
    ("later", "at_once", "at_the_end"),
    [
        ([], "awaiting check", "check not made"),
        ([(KNOWN_NO, "no")], "standing", "standing"),
        ([(KNOWN_YES, "yes")], "awaiting check", "check not made"),  # which one who always says yes would pass
        ([(KNOWN_NO, "yes"), (KNOWN_NO, "no")], "check failed", "check failed"),
        ([(KNOWN_YES, "no"), (KNOWN_NO, "no")], "check failed", "check failed"),
        ([(KNOWN_NO, "undecided")], "awaiting check", "check failed"),
        ([(KNOWN_NO, "undecided")] * 2 + [(KNOWN_NO, "no")], "standing", "standing"),
        ([(KNOWN_NO, "undecided")] * 3 + [(KNOWN_NO, "no")], "check failed", "check failed"),
    ],
)
def test_an_answer_stands_once_a_known_question_with_the_other_answer_is_passed(later, at_once, at_the_end):
    bed = Bed()
    exchange = bed.ask(OPEN)
    for check, answer in later:
        bed.ask(check, answer)
    assert exchange.status == at_once
    bed.interview.close()
    data = exchange.as_data()
    assert (data["answer"], data["status"], data["standing"]) == ("yes", at_the_end, at_the_end == "standing")
    assert ("not stand" in data["remark"].lower()) != data["standing"]


def test_a_failed_check_marks_the_answers_since_the_last_good_one_and_no_others():
    bed = Bed()
    before = bed.ask(OPEN)
    bed.ask(KNOWN_NO)
    since = [bed.ask(OPEN), bed.ask(OPEN, "no")]
    bed.ask(KNOWN_NO, "yes")
    assert [each.status for each in (before, *since)] == ["standing", "check failed", "check failed"]


def test_neither_a_cancelled_check_nor_another_decoders_vouches_for_an_answer():
    bed = Bed()
    exchange = bed.ask(OPEN)
    bed.ask(KNOWN_NO, is_cancelled=True)
    bed.interview.note_new_decoder()
    bed.ask(KNOWN_NO, decoder="second")
    assert exchange.status == "check not made"


def test_a_list_is_asked_with_the_checks_that_fall_due_and_ends_with_one():
    bed = Bed(is_checked=False)
    answers = iter(["undecided", "no", "undecided", "yes", "yes", "yes", "yes", "no", "yes", "no", "yes"])
    for question in in_order(bed.interview, [*CHECKS, *open_questions(4, with_opposites=False)]):
        bed.ask(question, next(answers))
    truths = [each.asked.answer for each in bed.interview.exchanges]
    assert truths == ["yes", "no", "yes", "yes", None, None, None, "no", "yes", None, "yes"]
    assert {each.status for each in bed.interview.exchanges if each.is_open} == {"standing"}


@pytest.mark.parametrize(("answer", "n_checks"), [("undecided", 3), ("yes", 1)])
def test_a_check_is_repeated_three_times_at_most_and_never_after_a_wrong_answer(answer, n_checks):
    bed = Bed(check_every=1)
    notes = []
    for question in in_order(bed.interview, open_questions(2, with_opposites=False), notes=notes):
        bed.ask(question, answer if question.answer else "yes")
    assert [each.asked.answer for each in bed.interview.exchanges[2:]] == [None] + ["no"] * n_checks
    assert bed.interview.exchanges[2].status == "check failed" and "were not asked" in notes[0]


def test_known_questions_are_taken_in_turn_and_one_that_was_got_wrong_last():
    bed = Bed()
    others = [YesNo(question=text, answer="no") for text in ("Is snow black?", "Is this Mars?")]
    bed.interview.add_checks(others)
    bed.ask(others[0], "yes")
    asked = [bed.ask(check).asked for check in due_checks(bed.interview, unlocks=True)]
    assert asked == [KNOWN_YES, others[1]] and bed.interview.check_for("no") == KNOWN_NO


@pytest.mark.slow
@pytest.mark.parametrize("confirmation", ["opposite", "reversed", "known"])
@pytest.mark.parametrize("later", ["obedient", "always_yes", "agreeable", "asleep"])
def test_answers_stand_only_for_a_patient_who_goes_on_responding(later, confirmation):
    rng = np.random.default_rng(0)
    questions = [*CHECKS, *open_questions(4, with_opposites=confirmation == "opposite")]
    patient = after_the_checks(getattr(interviews, later))
    sessions = [run_session(patient, questions, rng, can_reverse=confirmation != "known") for _ in range(40)]
    share = np.mean([any(each.status == "standing" for each in session.exchanges) for session in sessions])
    assert share >= 0.9 if later == "obedient" else share <= 0.05
