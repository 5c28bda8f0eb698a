"""The warning on an order of classes that lets drift stand in for the class."""

import numpy as np
import pytest

import bci
from bci.confounds.order import drift_fault, order_warning
from tests.support.builders import Page, dataset, eeg_stream, marker_stream, write_xdf

MIXED = "abbabaaabbabbbaabaababbaabbbab"


def run_of(order, seed=0):
    """Noise that grows on one channel as time passes, with a cue every 5 s."""
    samples = np.random.default_rng(seed).standard_normal((128 * (5 * len(order) + 5), 3))
    samples[:, 0] *= np.geomspace(1, 8, len(samples))
    return [eeg_stream(10 * samples), marker_stream(order, 2 + 5 * np.arange(len(order)))]


def warning_for(*orders):
    runs = [run_of(order, seed) for seed, order in enumerate(orders)]
    return order_warning(dataset(*runs, classes=",".join(sorted(set("".join(orders))))))


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        (["aaaaabbbbb"], "was blocked"),
        (["aaaaabbbbb" * 4], "was blocked"),
        (["a" * 8 + "b" * 8 + "c" * 8], "was blocked"),
        (["a" * 10, "b" * 10], "was blocked"),
        ([MIXED, MIXED[::-1], "a" * 10 + "b" * 10], "was blocked in 'run2'"),
        (["aaaabaaabaaaabaabaaa" + "bbabbbabbbbabbbabbbb"], "mostly early"),
        (["aabb" * 10], "fixed pattern"),
        (["abc" * 12], "fixed pattern"),
        (["abbabaabbaababb"] * 4, "fixed pattern"),
        (["ab" * 10], "take turns"),
    ],
)
def test_an_order_that_drift_can_follow_is_named(orders, words):
    assert words in warning_for(*orders)


@pytest.mark.slow
@pytest.mark.parametrize(("n_trials", "n_classes"), [(12, 2), (20, 2), (60, 2), (45, 3)])
def test_a_random_order_is_seldom_faulted_however_short(n_trials, n_classes):
    rng = np.random.default_rng(0)
    one_run = np.zeros(n_trials, int)
    orders = [rng.permutation(np.arange(n_trials) % n_classes) for _ in range(300)]
    assert np.mean([drift_fault(order, one_run, one_run) is not None for order in orders]) <= 0.03


@pytest.mark.slow
def test_evaluate_warns_where_drift_scores_and_assess_declines(tmp_path, single_trees):
    blocked = write_xdf(tmp_path / "blocked.xdf", run_of("a" * 15 + "b" * 15))
    result = bci.evaluate(blocked, "a,b", report=tmp_path / "page.html")
    assert "was blocked" in result["order_warning"] and result["order_warning"] in result["notes"]
    assert result["order_warning"] in Page(tmp_path / "page.html").text.partition("Confusion")[0]
    assert "drift" in bci.assess(blocked, "a,b")["reasons"][0]
    mixed = bci.evaluate(write_xdf(tmp_path / "mixed.xdf", run_of(MIXED)), "a,b")
    assert mixed["order_warning"] is None and not any("order" in note for note in mixed["notes"])
