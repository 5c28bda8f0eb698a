"""Shares and medians with their 95 % intervals, as the benchmarks of questions print them."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import binom, binomtest

from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES
from tests.support.references.answers import Outcome, Windows, median


def percentage(happened: Sequence[object]) -> str:
    """The percentage of true values, with its interval by Clopper and Pearson."""
    count = sum(map(bool, happened))
    low, high = binomtest(count, len(happened)).proportion_ci()
    return f"{100 * count / len(happened):5.1f} % ({100 * low:.1f} to {100 * high:.1f})"


def median_minutes(seconds: Sequence[float]) -> str:
    """The median in minutes, with its interval from the order statistics. Infinity stands for never."""
    minutes = np.sort(seconds) / 60
    rank = max(int(binom.ppf(0.025, len(minutes), 0.5)), 1)
    return f"{np.median(minutes):.1f} ({minutes[rank - 1]:.1f} to {minutes[-rank]:.1f})".replace("inf", "never")


def share(outcomes: Sequence[Outcome], *answers: str) -> str:
    """The percentage of questions with one of these answers."""
    return percentage([answer in answers for answer, _ in outcomes])


def summary(title: str, outcomes: Sequence[Outcome]) -> str:
    """A line on questions whose true answer is yes."""
    return (
        f"  {title:24} answered {share(outcomes, YES, NO)}, wrong {share(outcomes, NO)}, "
        f"undecided {share(outcomes, UNDECIDED)}, median {median(outcomes):g} windows"
    )


def accuracy_of(windows: Windows) -> float:
    """The share of windows that were decoded rightly. One with bad signal was not."""
    hits = [probability is not None and (probability > 0.5) == did_task for did_task, probability in windows]
    return float(np.mean(hits))
