"""Statistical tests over trials or people, and corrections for multiple comparisons."""

import warnings
from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np
from scipy import sparse, stats

from bci.analysis.methods.arrays import Results, unit_columns

ALPHA = 0.05


def t_values(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Student's t along the first axis: of ``first`` against 0, or against ``second``. It is 0 where nothing varies."""
    if second is None:
        effect = first.mean(axis=0)
        variance = first.var(axis=0, ddof=1) / len(first)
    else:
        squares = len(first) * first.var(axis=0) + len(second) * second.var(axis=0)
        pooled = squares / (len(first) + len(second) - 2)
        effect = first.mean(axis=0) - second.mean(axis=0)
        variance = pooled * (1 / len(first) + 1 / len(second))
    return np.asarray(np.divide(effect, np.sqrt(variance), out=np.zeros_like(effect), where=variance > 0))


def neighbours(positions: np.ndarray) -> Any:
    """The sparse adjacency matrix of ``positions`` (n, 2).

    Two adjoin if they are within 1.6 times the distance from either of them to its second nearest.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    second_nearest = np.sort(distances)[:, min(2, len(positions) - 1)]
    return sparse.coo_array(distances <= 1.6 * np.minimum.outer(second_nearest, second_nearest))


def _axis_adjacency(adjacency: Any, size: int) -> Any:
    """One axis's adjacency in the form that MNE takes, where a number stands for a chain."""
    if adjacency is True:
        return size
    return sparse.coo_array(np.eye(size) if adjacency is None else adjacency)


def _absolute_t(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(t_values(first, second))


def cluster_test(
    first: np.ndarray,
    second: np.ndarray | None,
    adjacency: Sequence[Any],
    permutations: int,
    seed: int,
    *,
    tail: int = 0,
) -> list[Results]:
    """The cluster permutation test (Maris and Oostenveld 2007) of ``first`` against 0, or against ``second``.

    The samples are (n_observations, ...). ``adjacency`` has an entry for each further axis: a matrix, True for a
    chain, or None where nothing adjoins. ``tail`` is 0 for both sides, or 1 for positive effects only.
    Gives each cluster's ``mask``, ``t_sum`` and ``p_value``, the strongest first.
    """
    from mne import stats as mne_stats

    shape = first.shape[1:]
    by_axis = [_axis_adjacency(entry, size) for entry, size in zip(adjacency, shape, strict=True)]
    groups = [group.reshape(len(group), -1) for group in (first, second) if group is not None]
    dof = sum(len(group) - 1 for group in groups)
    test = mne_stats.permutation_cluster_1samp_test if second is None else mne_stats.permutation_cluster_test
    # Of two samples, MNE's null keeps only the largest positive cluster, which would halve a two-sided p.
    statistic = t_values if second is None or tail else _absolute_t
    seed_keyword = "rng" if "rng" in signature(test).parameters else "seed"  # MNE has renamed it
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MNE warns when there is no cluster
        _, masks, p_values, _ = test(
            groups[0] if second is None else groups,
            threshold=stats.t.isf(ALPHA if tail else ALPHA / 2, dof),
            n_permutations=permutations,
            tail=tail if second is None else 1,
            stat_fun=statistic,
            adjacency=mne_stats.combine_adjacency(*by_axis),
            out_type="mask",
            buffer_size=None,
            verbose="error",
            **{seed_keyword: seed},
        )
    t = t_values(*groups)
    clusters = [
        {"mask": mask.reshape(shape), "t_sum": float(t[mask].sum()), "p_value": float(p_value)}
        for mask, p_value in zip(masks, p_values, strict=True)
    ]
    return sorted(clusters, key=lambda cluster: -abs(cluster["t_sum"]))


def smallest_p(clusters: Sequence[Results]) -> float:
    """The p-value of a whole cluster test: that of its best cluster, or 1 if it has none."""
    return min((cluster["p_value"] for cluster in clusters), default=1.0)


def max_statistic_p(observed: np.ndarray, null_maxima: np.ndarray) -> np.ndarray:
    """Family-wise corrected p-values: how often a surrogate's largest statistic reaches each of the ``observed``.

    The observed data count as one more surrogate.
    """
    n_below = np.searchsorted(np.sort(null_maxima), observed - 1e-9 * np.abs(observed))
    return np.asarray((len(null_maxima) - n_below + 1) / (len(null_maxima) + 1))


def random_signs(n_observations: int, permutations: int, seed: int) -> np.ndarray:
    """The -1 and 1 (permutations, n_observations) of a sign-flip test."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], (permutations, n_observations))


def sign_flip_test(values: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """Corrected one-sided p-values for the mean of each column of (n_observations, n_columns) being above 0."""
    scaled = unit_columns(values)  # the sum of a scaled column rises with its t
    null_maxima = (random_signs(len(values), permutations, seed) @ scaled).max(axis=1)
    return max_statistic_p(scaled.sum(axis=0), null_maxima)


def t_test(values: np.ndarray) -> Results:
    """The one-sample t-test along the first axis, with the keys of ``t_interval``.

    NaN values are left out, and under two values give NaN.
    """
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(values, axis=0) / count
        standard_error = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (count - 1) / count)
    return t_interval(mean, np.where(standard_error > 0, standard_error, np.nan), count - 1)


def t_interval(effect: np.ndarray, standard_error: np.ndarray, dof: Any) -> Results:
    """An ``effect`` with its 95 % confidence interval (``low``, ``high``), ``t`` and two-sided ``p_value``."""
    half_width = stats.t.isf(ALPHA / 2, dof) * standard_error
    t = effect / standard_error
    return {
        "effect": effect,
        "low": effect - half_width,
        "high": effect + half_width,
        "t": t,
        "p_value": 2 * stats.t.sf(np.abs(t), dof),
    }


def false_discovery(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's q-values, along the last axis. What could not be tested (NaN) counts as p = 1."""
    return np.asarray(stats.false_discovery_control(np.nan_to_num(p_values, nan=1.0), axis=-1))
