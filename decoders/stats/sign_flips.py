"""A cluster permutation test (Maris and Oostenveld 2007) of curves against 0, which is exact for small groups.

MNE's counts the observed signs twice when it tries all flips, so five people could never reach p < 0.05 with it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_CLUSTER_ALPHA = 0.05  # of the t-test that admits a time to a cluster
_MOST_EXACT = 12  # people; for more, as many flips are drawn as these have
_LEAST_VARIANCE = 1e-8  # so that a value that everybody shares has a t


class Cluster(NamedTuple):
    """A stretch of one series in which the mean is above 0."""

    series: int
    first: int
    last: int
    p_value: float


def _signs(n_people: int) -> np.ndarray:
    """The flips to try (n_flips, n_people). The first flips nobody."""
    if n_people <= _MOST_EXACT:
        return np.array(list(product((1.0, -1.0), repeat=n_people)))
    signs = np.random.default_rng(0).choice((1.0, -1.0), (2**_MOST_EXACT, n_people))
    signs[0] = 1
    return signs


def _running_masses(values: np.ndarray) -> np.ndarray:
    """Under each flip, the sum of t since the start of the cluster, or 0 outside one: (n_flips, n_series, n_times)."""
    n_people = len(values)
    mean = np.tensordot(_signs(n_people), values, 1) / n_people
    variance = ((values**2).sum(axis=0) - n_people * mean**2) / (n_people - 1)
    t = mean / np.sqrt(np.maximum(variance, _LEAST_VARIANCE) / n_people)
    masses = np.where(t > stdtrit(n_people - 1, 1 - _CLUSTER_ALPHA), t, 0)
    for time in range(1, masses.shape[2]):
        masses[..., time] += np.where(masses[..., time] > 0, masses[..., time - 1], 0)
    return masses


def clusters_above_zero(values: np.ndarray) -> list[Cluster]:
    """The clusters over time in ``values`` (n_people, n_series, n_times), in order of their p-values.

    A flip turns over all of a person's series alike, so the p-values are corrected for the series and for the times.
    """
    masses = _running_masses(values)
    largest = masses.max(axis=(1, 2))
    clusters = []
    for series, observed in enumerate(masses[0]):
        edges = np.flatnonzero(np.diff(observed > 0, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            p_value = float(np.mean(largest >= observed[stop - 1] * (1 - 1e-9)))
            clusters.append(Cluster(series, first, stop - 1, p_value))
    return sorted(clusters, key=lambda cluster: cluster.p_value)
