"""The test of whether signals follow the commands: Rupawala's sliding-window AUC, under one permutation test.

The test's statistic is the strongest evidence over all windows, modalities and days, which corrects for having tried
them all. Whole windows weigh most. docs/assessment.md describes the method.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import binom

from bci.assessment.days import Day
from bci.assessment.qualifications import Checks
from bci.assessment.statements import DETECTED, INSUFFICIENT, NOT_DETECTED
from bci.assessment.window_tests import LEAST_TO_TEST, DayTests, Family, WindowResult
from bci.confounds.muscle import over_days
from bci.confounds.order import order_fault

LEAST_TO_MISS = 10  # clean trials of each class, for "not detected"


def _row(result: WindowResult, family: Family | None, alpha: float) -> dict[str, Any]:
    """A window's entry in the assessment. An untested day's has no ``family``."""
    n_trials = int(result.counts.sum())
    larger_share = result.counts.max() / n_trials
    row = {
        "day": result.day,
        "modality": result.modality,
        "start": result.window[0],
        "end": result.window[1],
        "whole": result.is_whole,
        "is_slow": result.is_slow,
        "n_trials": n_trials,
        "auc": float(result.auc[0]),
        "accuracy": result.accuracy,
        "chance_level": float(binom.ppf(1 - alpha, n_trials, larger_share) / n_trials),
    }
    if family is None:
        return row | {"p_value": None, "auc_by_chance": None, "auc_needed": None}
    auc_deviation = np.sqrt((n_trials + 1) / (12 * max(result.counts.prod(), 1)))  # that of Mann and Whitney's U
    auc_needed = 0.5 + auc_deviation * family.z_needed(result, alpha)
    return row | {
        "auc_by_chance": float(result.auc[1:].mean()),
        "p_value": family.p_value_of(result),
        "auc_needed": float(np.clip(auc_needed + 1e-9, 0, 1)),
    }


def _verdict(p_value: float | None, alpha: float, n_clean: int) -> str:
    if p_value is not None and p_value <= alpha and n_clean >= LEAST_TO_TEST:
        return DETECTED
    if n_clean >= LEAST_TO_MISS:
        return NOT_DETECTED
    return INSUFFICIENT


def assess_days(
    days: Sequence[Day], n_permutations: int, alpha: float, seed: int = 0, share: float = 1.0
) -> dict[str, Any]:
    """Test ``days`` for command following, and return the verdict, its p-value and a row for each window.

    The true order's best result over all windows, modalities and days has to beat the best results of the permuted
    orders. A day that cannot be tested keeps its rows, without p-values, and "reasons" says why. "qualifications" says
    what else could explain a detection, and has no part in the verdict. ``share`` is the part of alpha that is
    left for this test, where the same trials are looked at several times.
    """
    tested: list[DayTests] = []
    untested: list[WindowResult] = []
    reasons = []
    for day in days:
        tests = DayTests(day, n_permutations, seed)
        fault = order_fault(day.labels, day.blocks)
        if not fault and not tests.results:
            fault = "too few of its trials have clean signal"
        if fault:
            untested += tests.results
            reasons.append(f"{day.name} is not tested: {fault}.")
        else:
            tested.append(tests)

    family = Family([result for tests in tested for result in tests.results], share)
    rows = [_row(result, family, alpha) for result in family.results]
    rows += [_row(result, None, alpha) for result in untested]
    best = _row(family.best, family, alpha) if family.best else None
    p_value = best["p_value"] if best else None
    # The clean trials of the rarer command, in the window where they are most.
    n_clean = max((int(result.counts.min()) for result in family.results), default=0)
    verdict = _verdict(p_value, alpha, n_clean)
    if tested and verdict == INSUFFICIENT:
        reasons.append(f"One command has only {n_clean} trials with clean signal, and {LEAST_TO_MISS} are needed.")
    emg = over_days({day.name: day.emg for day in days})
    checks = Checks(tested, family, alpha, emg)
    return {
        "verdict": verdict,
        "p_value": p_value,
        "qualifications": checks.qualifications() if verdict == DETECTED else [],
        "controls": checks.controls(),
        "alpha": alpha,
        "n_permutations": n_permutations,
        "n_trials": sum(len(day.labels) for day in days),
        "best": best,
        "windows": rows,
        "reasons": reasons,
        "emg": emg,
    }
