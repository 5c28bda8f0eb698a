"""The views of a cap: a few sets of electrodes, each reduced to its largest components."""

from collections.abc import Sequence

import numpy as np

from decoders.eeg.csp import data_subspace
from decoders.eeg.electrodes import at_the_rim, mirrored, over_the_strip

MOST_COMPONENTS = {"views": 24, "whole": 32}  # a hop's cost grows with the cube
_LEAST_INSIDE, _LEAST_ON_STRIP, _MOST_PARTS = 8, 4, 3


def views_of(names: Sequence[str], spatial: str) -> list[np.ndarray]:
    """Indices into ``names``; the first view holds all the others.

    The whole scalp but its rim serves any task, and the sensorimotor strip alone needs fewer trials to learn imagery.
    Where no strip can be told, runs of neighbouring numbers stand in for it.
    """
    if spatial == "whole":
        return [np.arange(len(names))]
    inside = ~at_the_rim(names)
    whole = np.flatnonzero(inside) if inside.sum() >= _LEAST_INSIDE else np.arange(len(names))
    if len(strip := np.flatnonzero(over_the_strip(names))) >= _LEAST_ON_STRIP:
        return [whole, strip] if len(strip) < len(whole) else [whole]
    n_parts = min(-(-len(whole) // MOST_COMPONENTS[spatial]), _MOST_PARTS)
    return [whole, *np.array_split(whole, n_parts)] if n_parts > 1 else [whole]


def components_of(covariance: np.ndarray, names: Sequence[str], most: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal filters (n_components, n_channels), and each one's sign once the hemispheres are swapped.

    They are the principal components of the cap and its mirror image together, so each is even or odd.
    """
    twins = mirrored(names)
    swap, symmetric = np.eye(len(names))[twins], (covariance + covariance[np.ix_(twins, twins)]) / 2
    sides, axes = np.linalg.eigh(swap)
    found = []
    for sign in (1.0, -1.0):
        if (half := axes[:, sides * sign > 0]).size:
            values, vectors = np.linalg.eigh(half.T @ symmetric @ half)
            found += [(value, sign, vector) for value, vector in zip(values, (half @ vectors).T, strict=True)]
    found = sorted(found, key=lambda one: -one[0])[: min(most, data_subspace(symmetric).shape[1])]
    return np.array([vector for _, _, vector in found]), np.array([sign for _, sign, _ in found])
