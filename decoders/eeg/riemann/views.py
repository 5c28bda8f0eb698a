"""The views of a cap: a few sets of electrodes, each reduced to its principal components."""

import math
from collections.abc import Sequence

import numpy as np

from decoders.eeg.csp import data_subspace
from decoders.eeg.electrodes import at_cap_edge, mirrored, over_motor_strip

MAX_COMPONENTS = {"views": 24, "whole": 32}  # in a view, by the design's `spatial`; a hop's cost grows with the cube
_MIN_INSIDE_RIM = 8  # electrodes; with fewer, the rim is kept
_MIN_ON_STRIP = 4  # electrodes; with fewer, the strip is no view
_MAX_PARTS = 3  # into which a cap without a strip is cut


def views_of(names: Sequence[str], spatial: str) -> list[np.ndarray]:
    """The electrodes of each view, as indices into ``names``. The first view holds all the others.

    The whole scalp but its rim serves any task, and the sensorimotor strip alone needs fewer trials to learn imagery.
    Where the names do not tell the strip, runs of neighbouring numbers stand in for it.
    """
    everything = np.arange(len(names))
    if spatial == "whole":
        return [everything]
    scalp = np.flatnonzero(~at_cap_edge(names))
    if len(scalp) < _MIN_INSIDE_RIM:
        scalp = everything
    strip = np.flatnonzero(over_motor_strip(names))
    if len(strip) >= _MIN_ON_STRIP:
        return [scalp, strip] if len(strip) < len(scalp) else [scalp]
    n_parts = min(math.ceil(len(scalp) / MAX_COMPONENTS[spatial]), _MAX_PARTS)
    return [scalp, *np.array_split(scalp, n_parts)] if n_parts > 1 else [scalp]


def components_of(covariance: np.ndarray, names: Sequence[str], max_components: int) -> tuple[np.ndarray, np.ndarray]:
    """A view's orthonormal spatial filters (n_components, n_channels), and their parities (n_components,).

    They are the principal components of the cap and its mirror image together. So when the hemispheres are swapped,
    each either stays as it is (even, parity 1) or changes its sign (odd, parity -1).
    """
    mirrors = mirrored(names)
    symmetric = (covariance + covariance[np.ix_(mirrors, mirrors)]) / 2
    swap = np.eye(len(names))[mirrors]
    swap_signs, swap_axes = np.linalg.eigh(swap)
    variances: list[float] = []
    filters: list[np.ndarray] = []
    parities: list[float] = []
    for parity in (1.0, -1.0):
        subspace = swap_axes[:, swap_signs * parity > 0]
        if subspace.size:
            values, vectors = np.linalg.eigh(subspace.T @ symmetric @ subspace)
            variances.extend(values)
            filters.extend((subspace @ vectors).T)
            parities.extend([parity] * len(values))
    rank = data_subspace(symmetric).shape[1]
    largest = np.argsort(-np.array(variances), kind="stable")[: min(max_components, rank)]
    return np.array(filters)[largest], np.array(parities)[largest]
