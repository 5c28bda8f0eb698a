"""The rules of yes/no questions, without a session."""

import random

import pytest

from bci.bedside.interview import DecodedWindow, Interview, Rest, SpeakQuestion, SpeakWord
from bci.errors import InputError
from paradigms.yes_no.questions import AskSettings, YesNo

KNOWN_YES = YesNo(question="Is fire hot?", answer="yes")
KNOWN_NO = YesNo(question="Can a dog fly?", answer="no")
OPEN = YesNo(question="Warm?")
PAIRED = YesNo(question="Warm?", opposite="Cold?")


def new_interview(seed=0, **settings):
    return Interview(AskSettings(**settings), random.Random(seed))


def says(answer):
    """A person who does the task on hearing ``answer``: the decoder's probability for each word."""
    return lambda word: 0.99 if word == answer else 0.01


def bad_signal(word):
    return None


def ask(interview, question, *people, heard=None, cut_round=None, decoder="first"):
    """Ask a question, with one of ``people`` for each round. The round numbered ``cut_round`` is cancelled late."""
    heard = [] if heard is None else heard

    def play_round(exchange):
        person = people[len(exchange.rounds) - 1]
        while prompt := interview.next_prompt():
            heard.append(prompt)
            if isinstance(prompt, SpeakWord):
                interview.count(DecodedWindow(len(heard), prompt.word, person(prompt.word)))
        if len(exchange.rounds) == cut_round:
            exchange.rounds[-1].cut_short = "the operator cancelled it"

    return interview.ask(question, play_round, decoder=decoder, now=lambda: 0.0, time_of_day="12:00:00")


def unlocked(by="checks"):
    interview = new_interview()
    if by == "checks":
        interview.note_assessment(is_detected=True)
        ask(interview, KNOWN_YES, says("yes"))
        ask(interview, KNOWN_NO, says("no"))
    else:
        interview.override("a test")
    assert interview.gate.is_open
    return interview


def assert_locked(interview):
    n_exchanges = len(interview.exchanges)
    with pytest.raises(InputError, match="Open questions are locked"):
        ask(interview, OPEN, says("yes"))
    assert len(interview.exchanges) == n_exchanges


def test_the_coin_is_the_systems_unless_one_is_given():
    assert isinstance(Interview(AskSettings()).coin, random.SystemRandom)


def test_open_questions_need_the_assessment_and_a_right_answer_of_each_polarity():
    interview = new_interview()
    for question in (KNOWN_YES, KNOWN_YES, KNOWN_NO):
        assert_locked(interview)
        ask(interview, question, says(question.answer))
    assert_locked(interview)
    interview.note_assessment(is_detected=True)
    exchange = ask(interview, OPEN, says("no"), says("yes"))
    assert (exchange.answer, exchange.override) == ("no", None)
    interview.note_assessment(is_detected=False)
    assert_locked(interview)


def test_the_opposite_of_a_known_question_is_a_check_of_the_other_polarity():
    interview = new_interview()
    interview.note_assessment(is_detected=True)
    ask(interview, YesNo(question="Hot?", answer="yes", opposite="Cold?"), says("yes"), says("no"))
    assert interview.gate.is_open


def test_an_override_needs_a_reason_which_stays_with_the_questions_that_needed_it():
    interview = new_interview()
    assert interview.override(" \n") is None
    assert_locked(interview)
    assert interview.override(" the doctor's\n wish ") == "the doctor's wish"
    assert ask(interview, OPEN, says("yes"), says("no")).override == "the doctor's wish"
    assert ask(interview, KNOWN_YES, says("yes")).override is None


@pytest.mark.parametrize("by", ["checks", "override"])
def test_a_wrong_check_locks_open_questions(by):
    interview = unlocked(by)
    assert "WRONG" in ask(interview, KNOWN_NO, says("yes")).remark
    assert_locked(interview)


@pytest.mark.parametrize("by", ["checks", "override"])
@pytest.mark.parametrize("answer", ["yes", "no"])
def test_the_same_answer_to_a_question_and_its_opposite_is_none_and_locks(by, answer):
    interview = unlocked(by)
    assert ask(interview, PAIRED, says(answer), says(answer)).answer == "undecided"
    assert_locked(interview)


def test_an_undecided_check_neither_locks_nor_unlocks():
    interview = unlocked()
    ask(interview, KNOWN_NO, bad_signal)
    assert interview.gate.is_open
    fresh = new_interview()
    ask(fresh, KNOWN_NO, bad_signal)
    assert len(fresh.gate.lacking) == 3


def test_a_new_decoder_needs_new_checks():
    interview = unlocked()
    interview.note_new_decoder()
    assert_locked(interview)


def test_an_answer_with_an_opposite_stands_only_if_that_confirms_it():
    assert ask(unlocked(), PAIRED, says("yes"), says("no")).answer == "yes"
    assert ask(unlocked(), PAIRED, says("yes"), bad_signal).answer == "undecided"
    assert ask(unlocked(), PAIRED, says("yes"), says("no"), cut_round=2).answer == "undecided"
    assert len(ask(unlocked(), PAIRED, bad_signal).rounds) == 1


def test_a_round_that_is_cut_short_is_undecided_whatever_its_evidence_and_passes_no_check():
    interview = new_interview()
    exchange = ask(interview, KNOWN_YES, says("yes"), cut_round=1)
    assert (exchange.rounds[0].test.answer, exchange.answer) == ("yes", "undecided")
    assert len(interview.gate.lacking) == 3


def test_a_round_that_fails_stays_on_record_without_an_answer():
    def fail(exchange):
        raise OSError

    interview = unlocked("override")
    with pytest.raises(OSError):
        interview.ask(OPEN, fail, decoder="first", now=lambda: 0.0, time_of_day="")
    assert [exchange.answer for exchange in interview.exchanges] == ["undecided"]
    assert interview.current_round is None and interview.next_prompt() is None


def test_each_word_is_the_coins_next_toss_and_the_question_follows_each_rest():
    heard = []
    exchange = ask(new_interview(seed=5, windows=5, rest_every=2), KNOWN_YES, bad_signal, heard=heard)
    coin = random.Random(5)
    words = [SpeakWord(coin.choice(("yes", "no"))) for _ in range(5)]
    question = SpeakQuestion(KNOWN_YES.question)
    assert heard == [question, *words[:2], Rest(), question, *words[2:4], Rest(), question, words[4]]
    assert [(window["score"], window["bad"]) for window in exchange.rounds[0].windows] == [(0, True)] * 5
    assert exchange.answer == "undecided"


def test_the_question_is_spoken_again_after_a_pause():
    def play_round(exchange):
        prompts.extend([interview.next_prompt(), interview.next_prompt()])
        interview.repeat_question()
        prompts.extend([interview.next_prompt(), interview.next_prompt()])

    interview = new_interview()
    prompts = []
    interview.ask(KNOWN_YES, play_round, decoder="first", now=lambda: 0.0, time_of_day="")
    assert [type(prompt) for prompt in prompts] == [SpeakQuestion, SpeakWord, SpeakQuestion, SpeakWord]


def test_each_decoder_has_its_own_bias_and_each_wording_its_count():
    interview = new_interview(windows=3)
    rounds = [ask(interview, KNOWN_YES, lambda word: 0.7, decoder=name).rounds[0] for name in ("a", "a", "b")]
    first, again, other = (each.windows[0]["score"] for each in rounds)
    assert again < first == other
    assert [each.times_asked for each in rounds] == [1, 2, 3]


def test_a_biased_decoder_on_nobody_answers_less_often_than_alpha():
    noise = random.Random(1)
    interview = new_interview()
    answers = [ask(interview, KNOWN_YES, lambda word: noise.betavariate(1, 0.3)).answer for _ in range(500)]
    assert 0 < len(answers) - answers.count("undecided") < 0.05 * len(answers)
