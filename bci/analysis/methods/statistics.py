"""Tests over trials or people that allow for the many places tested."""

import warnings
from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np
from scipy import sparse, stats

from bci.analysis.methods.arrays import Found

ALPHA = 0.05


def t_values(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Of the mean along the first axis against 0, or against that of ``second``. 0 where nothing varies."""
    if second is None:
        effect, variance = first.mean(axis=0), first.var(axis=0, ddof=1) / len(first)
    else:
        pooled = sum(len(own) * own.var(axis=0) for own in (first, second)) / (len(first) + len(second) - 2)
        effect, variance = first.mean(axis=0) - second.mean(axis=0), pooled * (1 / len(first) + 1 / len(second))
    return np.asarray(np.divide(effect, np.sqrt(variance), out=np.zeros_like(effect), where=variance > 0))


def neighbours(places: np.ndarray) -> Any:
    """Which of ``places`` (n, 2) adjoin: those within 1.6 times the distance from either to its second nearest."""
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    near = apart <= 1.6 * np.minimum.outer(*[np.sort(apart)[:, min(2, len(places) - 1)]] * 2)
    return sparse.coo_array(near)


def cluster_test(
    first: np.ndarray,
    second: np.ndarray | None,
    adjacency: Sequence[Any],
    permutations: int,
    seed: int,
    *,
    tail: int = 0,
) -> list[Found]:
    """Maris and Oostenveld's test of (n_observations, ...), the strongest cluster first.

    ``adjacency`` has an entry for each further axis: a matrix, True for a chain, or None where nothing adjoins.
    """
    from mne import stats as mne_stats

    shape, freedom = first.shape[1:], len(first) - 1 if second is None else len(first) + len(second) - 2
    parts = [
        size if own is True else sparse.coo_array(np.eye(size) if own is None else own)
        for own, size in zip(adjacency, shape, strict=True)
    ]
    test = mne_stats.permutation_cluster_1samp_test if second is None else mne_stats.permutation_cluster_test
    groups = [own.reshape(len(own), -1) for own in (first, second) if own is not None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of there being no cluster
        _, clusters, chances, _ = test(
            groups[0] if second is None else groups,
            threshold=stats.t.isf(ALPHA if tail else ALPHA / 2, freedom),
            n_permutations=permutations,
            tail=tail if second is None else 1,
            # Of two samples, MNE's null keeps only the largest positive cluster, which would halve a two-sided p.
            stat_fun=t_values if second is None or tail else lambda *own: np.abs(t_values(*own)),
            adjacency=mne_stats.combine_adjacency(*parts),
            out_type="mask",
            buffer_size=None,
            verbose="error",
            **{"rng" if "rng" in signature(test).parameters else "seed": seed},  # MNE has renamed it
        )
    t = t_values(*groups)
    found = [
        {"mask": mask.reshape(shape), "t_sum": float(t[mask].sum()), "p_value": float(chance)}
        for mask, chance in zip(clusters, chances, strict=True)
    ]
    return sorted(found, key=lambda cluster: -abs(cluster["t_sum"]))


def least_p(clusters: Sequence[Found]) -> float:
    return min((cluster["p_value"] for cluster in clusters), default=1.0)


def corrected(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """How often the ``largest`` statistic of a surrogate reaches each of the ``observed``, which count as one more."""
    n_below = np.searchsorted(np.sort(largest), observed - 1e-9 * np.abs(observed))
    return np.asarray((len(largest) - n_below + 1) / (len(largest) + 1))


def signs(count: int, permutations: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (permutations, count))


def above_zero(values: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """A corrected p for each column of (n_observations, n_columns), by flipping the observations' signs."""
    scaled = values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)  # its sum rises with t
    return corrected(scaled.sum(axis=0), (signs(len(values), permutations, seed) @ scaled).max(axis=1))


def mean_test(values: np.ndarray) -> Found:
    """Student's, along the first axis, of those that are not NaN. Under two values give NaN."""
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(values, axis=0) / count
        error = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (count - 1) / count)
    return interval(mean, np.where(error > 0, error, np.nan), count - 1)


def interval(effect: np.ndarray, error: np.ndarray, freedom: Any) -> Found:
    reach, t = stats.t.isf(ALPHA / 2, freedom) * error, effect / error
    return {
        "effect": effect,
        "low": effect - reach,
        "high": effect + reach,
        "t": t,
        "p_value": 2 * stats.t.sf(np.abs(t), freedom),
    }


def false_discovery(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's q, along the last axis. What could not be tested counts as p = 1."""
    return np.asarray(stats.false_discovery_control(np.nan_to_num(p_values, nan=1.0), axis=-1))
