"""The rule of evidence: small seeded versions of benchmarks/answers.py, and an exact check."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from paradigms.yes_no.questions import Gate
from paradigms.yes_no.sequential_test import Scorer, SequentialTest
from tests.support.references.answers import biased, deaf, ideal, median, obedient, question, real


def count(outcomes, *answers):
    return sum(answer in answers for answer, _ in outcomes)


@pytest.mark.parametrize("seed", range(4))
def test_over_every_toss_of_the_coin_no_decoder_is_answered_more_often_than_alpha(seed):
    """This decoder knows the earlier words and the evidence, and stakes just what it takes to reach the line."""
    nerve, n_answered = np.random.default_rng(seed).uniform(0.3, 0.99), 0
    for words in product(("yes", "no"), repeat=12):
        bets = SequentialTest(0.1, 12)
        while bets.answer is None:
            yes, no = bets.curve[-1]
            stake = min(1.0001 * bets.needed / max(yes, no) - 1, nerve if seed else 0.999)
            bets.add(words[bets.n_windows], stake if bets.n_windows % 2 else -stake)
        n_answered += bets.answer != "undecided"
    assert 0 < n_answered / 2**12 <= 0.1


def test_the_evidence_is_the_product_of_the_bets():
    bets = SequentialTest(0.05, 30)
    for word, score in (("yes", 0.5), ("no", -0.8), ("no", 0.1), ("yes", 0.0)):
        bets.add(word, score)
    assert bets.curve[-1] == pytest.approx((1.5 * 1.8 * 0.9, 0.5 * 0.2 * 1.1)) and bets.answer is None
    with pytest.raises(ValueError, match="must lie in"):
        bets.add("yes", 1.0)


def test_bad_signal_scores_nothing_and_a_bias_wears_off():
    scorer = Scorer()
    assert [scorer(None), scorer(float("nan")), scorer(0.75)] == [0, 0, pytest.approx(0.5)]
    scores = [scorer(0.9) for _ in range(60)]
    assert scores[-1] < scores[0] / 2 and abs(Scorer()(1.0)) < 1


def test_a_biased_drifting_decoder_invents_no_more_answers_than_alpha():
    rng = np.random.default_rng(0)
    assert 0 < count([question(biased(rng), rng) for _ in range(2000)], "yes", "no") <= 100


def test_a_responder_at_85_percent_is_answered_soon_and_rightly():
    rng = np.random.default_rng(0)
    outcomes = [question(ideal(0.85, rng), rng) for _ in range(2000)]
    assert count(outcomes, "yes") >= 1900 and count(outcomes, "no") <= 10 and median(outcomes) <= 11


def test_real_windows_answer_only_when_they_follow_the_words(s007):
    rng, windows = np.random.default_rng(0), real(s007.runs[0].parent)
    assert count([question(deaf(windows, rng), rng) for _ in range(2000)], "yes", "no") <= binom.ppf(0.5, 2000, 0.05)
    outcomes = [question(obedient(windows, rng), rng) for _ in range(400)]
    assert count(outcomes, "yes") > 200 and count(outcomes, "no") <= 2


def test_the_gate_needs_the_assessment_and_both_polarities_since_the_last_wrong_answer():
    gate = Gate()
    for truth, answer in (("yes", "yes"), ("no", "undecided"), ("no", "no")):
        gate.checked(truth, answer)
    assert gate.lacking == ["a passed assessment"] and not gate.is_open
    gate.is_assessed = True
    assert gate.is_open
    gate.checked("no", "yes")
    gate.checked("yes", "yes")
    assert gate.lacking == ["a right answer to a known-no question"]
    assert [gate.count(text) for text in ("In pain?", "in  PAIN", "In Spain?", "痛い？", "暑い？")] == [1, 2, 1, 1, 1]  # noqa: RUF001
