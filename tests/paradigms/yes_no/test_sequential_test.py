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
    largest_stake = np.random.default_rng(seed).uniform(0.3, 0.99) if seed else 0.999
    n_answered = 0
    for words in product(("yes", "no"), repeat=12):
        test = SequentialTest(0.1, 12)
        while test.answer is None:
            stake = min(1.0001 * test.needed / max(test.curve[-1]) - 1, largest_stake)
            test.add(words[test.n_windows], stake if test.n_windows % 2 else -stake)
        n_answered += test.answer != "undecided"
    assert 0 < n_answered / 2**12 <= 0.1


def test_the_evidence_is_the_product_of_the_bets():
    test = SequentialTest(0.05, 30)
    for word, score in (("yes", 0.5), ("no", -0.8), ("no", 0.1), ("yes", 0.0)):
        test.add(word, score)
    assert test.curve[-1] == pytest.approx((1.5 * 1.8 * 0.9, 0.5 * 0.2 * 1.1))
    assert test.answer is None
    with pytest.raises(ValueError, match="must lie in"):
        test.add("yes", 1.0)


def test_bad_signal_scores_nothing_and_a_bias_wears_off():
    scorer = Scorer()
    assert [scorer(None), scorer(float("nan")), scorer(0.75)] == [0, 0, pytest.approx(0.5)]
    scores = [scorer(0.9) for _ in range(60)]
    assert scores[-1] < scores[0] / 2
    assert abs(Scorer()(1.0)) < 1


def test_a_biased_drifting_decoder_invents_no_more_answers_than_alpha():
    rng = np.random.default_rng(0)
    assert 0 < count([question(biased(rng), rng) for _ in range(2000)], "yes", "no") <= 100


def test_a_responder_at_85_percent_is_answered_soon_and_rightly():
    rng = np.random.default_rng(0)
    outcomes = [question(ideal(0.85, rng), rng) for _ in range(2000)]
    assert count(outcomes, "yes") >= 1900
    assert count(outcomes, "no") <= 10
    assert median(outcomes) <= 11


@pytest.mark.slow
def test_real_windows_answer_only_when_they_follow_the_words(s007):
    rng = np.random.default_rng(0)
    windows = real(s007.runs[0].parent)
    assert count([question(deaf(windows, rng), rng) for _ in range(2000)], "yes", "no") <= binom.ppf(0.5, 2000, 0.05)
    outcomes = [question(obedient(windows, rng), rng) for _ in range(400)]
    assert count(outcomes, "yes") > 200
    assert count(outcomes, "no") <= 2


def test_the_gate_needs_the_assessment_and_both_polarities_since_the_last_wrong_answer():
    gate = Gate()
    for truth, answer in (("yes", "yes"), ("no", "undecided"), ("no", "no")):
        gate.checked(truth, answer)
    assert gate.lacking == ["a passed assessment"]
    assert not gate.is_open
    gate.is_assessed = True
    assert gate.is_open
    gate.checked("no", "yes")
    gate.checked("yes", "yes")
    assert gate.lacking == ["a right answer to a known-no question"]
    assert [gate.count(text) for text in ("In pain?", "in  PAIN", "In Spain?", "痛い？", "暑い？")] == [1, 2, 1, 1, 1]  # noqa: RUF001
