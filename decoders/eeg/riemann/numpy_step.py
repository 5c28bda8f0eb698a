"""The Riemannian front end's work on each hop, in plain NumPy.

This is the specification of the SIMD kernel in ``simd_step.py``, and its fallback. The two agree to rounding error.
For each view and band, with the window's covariance C and the reference covariance R:

1. whiten: W = R^(-1/2) C R^(-1/2), with R shrunk a little towards the identity;
2. flag the window if W is unlike EEG;
3. move R towards C, if the front end re-centres and the window is clean;
4. give the upper triangle of log(W + FLOOR I), which is the tangent vector (Barachant et al. 2012).
"""

from typing import TYPE_CHECKING

import numpy as np

from decoders.core.hops import OUT_OF_RANGE, UNUSABLE, WARMUP, Hops
from decoders.eeg.preprocess import Preprocessor
from decoders.eeg.riemann.constants import (
    FLOOR,
    MAX_LEVEL,
    MAX_LEVEL_IN_UPDATE,
    MAX_LEVEL_NEW_PERSON,
    MIN_POWER,
    MIN_SHARED,
    MIN_SIZE_FOR_SPREAD,
    MIN_SPREAD,
    NEW_PERSON_SECONDS,
    SETTLING_SECONDS,
    SHRINKAGE,
)

if TYPE_CHECKING:
    from decoders.eeg.riemann.front import TangentFrontEnd


def tangent_vector(whitened: np.ndarray) -> np.ndarray:
    """The upper triangle, row by row, of the matrix logarithm of a ``whitened`` covariance (n, n).

    Entries off the diagonal are multiplied by √2, so that dot products of the vectors are those of the matrices.
    """
    rows, columns = np.triu_indices(len(whitened))
    if not np.isfinite(whitened).all():  # eigh might raise
        return np.full(len(rows), np.nan)
    values, vectors = np.linalg.eigh(whitened)
    logarithm = (vectors * np.log(np.maximum(values, 0) + FLOOR)) @ vectors.T
    return np.asarray(logarithm[rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


class TangentSpace:
    """One band of one view: its sliding window, and the reference covariance at which the tangent space lies."""

    def __init__(self, front: "TangentFrontEnd", first_column: int, reference: np.ndarray) -> None:
        size = len(reference)
        self._front = front
        self._columns = slice(first_column, first_column + size)
        self._products = np.zeros((front.window_hops, size, size))  # X'X of each hop, in a ring
        self.age = front.trust  # seconds of this person's signal that the reference is worth
        self._set_reference(reference)

    def _set_reference(self, reference: np.ndarray) -> None:
        power = np.trace(reference)
        values, vectors = np.linalg.eigh(reference / power)
        values = np.maximum(values, 0)
        shrunk = values + SHRINKAGE / len(values)
        self._reference = reference
        self._whitener = (vectors / np.sqrt(shrunk * power)) @ vectors.T
        self._whitened_power = (values / shrunk).sum()  # of the reference itself

    def add_hop(self, components: np.ndarray, slot: int) -> None:
        """Slide the window on by one hop of band-passed ``components`` (hop, n_series)."""
        signals = components[:, self._columns]
        self._products[slot] = signals.T @ signals

    def whiten_window(self, *, may_adapt: bool) -> tuple[np.ndarray, int]:
        """The window's whitened covariance (n, n), and its flag or 0. With ``may_adapt``, it moves the reference."""
        # Summed afresh for each window: a running sum would keep the rounding of every artefact.
        covariance = self._products.sum(axis=0) / (self._front.hop * self._front.window_hops)
        whitened = self._whitener @ covariance @ self._whitener

        level = np.trace(whitened) / self._whitened_power
        power = np.trace(covariance) / np.trace(self._reference)
        spread = 1 - np.linalg.norm(whitened) / max(np.trace(whitened), 1e-300)  # 0 at a rank of 1
        is_unshared = power < MIN_SHARED * level
        is_bridged = spread < MIN_SPREAD and len(whitened) >= MIN_SIZE_FOR_SPREAD
        flag = 0
        if is_unshared or is_bridged or not 1 / MAX_LEVEL < level < MAX_LEVEL:
            flag = OUT_OF_RANGE
        elif self.age < SETTLING_SECONDS:
            flag = WARMUP

        is_new_person = self._front.trust == 0 and self.age < NEW_PERSON_SECONDS
        max_level = MAX_LEVEL_NEW_PERSON if is_new_person else MAX_LEVEL
        has_lost_contact = is_unshared and power < MIN_POWER and not is_new_person
        if may_adapt and 1 / max_level < level < max_level and not (is_bridged or has_lost_contact):
            self._adapt(covariance, level)
        return whitened, flag

    def _adapt(self, covariance: np.ndarray, level: float) -> None:
        """Take a window into the running mean. A new person's first window replaces the reference."""
        seconds = self._front.window_seconds
        scale = min(MAX_LEVEL_IN_UPDATE / level, 1.0) if self.age > 0 else 1.0
        self.age = min(self.age + seconds, self._front.memory)
        rate = min(seconds / self.age, 1.0)
        self._set_reference(self._reference + rate * (scale * covariance - self._reference))


class NumpyStep:
    """Turns chunks of samples into the tangent vectors of all spaces, side by side."""

    def __init__(self, front: "TangentFrontEnd", preprocessor: Preprocessor) -> None:
        self._front = front
        self._preprocessor = preprocessor
        self._spaces = [TangentSpace(front, first_column, reference) for first_column, reference in front.spaces()]

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray, hops: Hops, wants_features: bool) -> None:
        """Fill in a row of ``hops`` for each hop that ``samples`` complete. Without ``wants_features``, only adapt."""
        for row, (components, time, slot, flags) in enumerate(self._preprocessor.hops(samples, timestamps)):
            is_clean = not flags & UNUSABLE
            vectors = []
            for index, space in enumerate(self._spaces):
                space.add_hop(components, slot)
                # The spaces take turns to move their references, each by windows that do not overlap.
                has_turn = slot == index % self._front.window_hops or space.age == 0
                may_adapt = self._front.memory > 0 and is_clean and has_turn
                if not (wants_features or may_adapt):
                    continue
                whitened, flag = space.whiten_window(may_adapt=may_adapt)
                if is_clean:
                    flags |= flag
                if wants_features:
                    vectors.append(tangent_vector(whitened))
            if wants_features:
                hops.features[row] = np.concatenate(vectors)
            hops.times[row] = time
            hops.flags[row] = flags
