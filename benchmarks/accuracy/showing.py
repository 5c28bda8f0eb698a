"""Scoring people in worker processes, and printing their mean scores."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np

from benchmarks.accuracy.baselines import Scores
from benchmarks.common import mean_and_interval

Results = Sequence[Mapping[str, Any]]
_Unit = TypeVar("_Unit")


def mean_scores(results: Results) -> dict[str, float]:
    """The mean accuracy and AUC of several results."""
    return {key: float(np.mean([result[key] for result in results])) for key in ("accuracy", "auc")}


def show(title: str, results: Results, *, with_each_auc: bool = False) -> None:
    """Print the mean accuracy and AUC, and how many results are significant."""
    figures = [f"{key} {mean_and_interval([result[key] for result in results])}" for key in ("accuracy", "auc")]
    if "p_value" in results[0]:
        figures.append(f"p <= 0.05 in {sum(result['p_value'] <= 0.05 for result in results)} of {len(results)}")
    aucs = [f"{result['auc']:.2f}" for result in results] if with_each_auc else []
    print(f"{title:42}", ", ".join(figures), *aucs, flush=True)


def score_and_show(score: Callable[[_Unit], Scores], units: Sequence[_Unit]) -> None:
    """Score each person or run, and print a line for each method."""
    with ProcessPoolExecutor() as pool:
        scores = list(pool.map(score, units))
    for method in scores[0]:
        show(method, [by_method[method] for by_method in scores], with_each_auc=True)
