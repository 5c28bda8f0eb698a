"""The Riemannian front end's work on each hop, as a SIMD kernel.

``numpy_step.py`` is its specification, with the same names. Read that first, and change the two together. Here the
matrices are padded with zeros to one ``size``, and the logarithms of four spaces are taken at once. It has one
short cut, which changes no result: a window that is passed over, and is plainly ordinary, is not whitened.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from decoders.core.hops import OUT_OF_RANGE, UNUSABLE, WARMUP, Hops
from decoders.eeg.preprocess import Preprocessor, collect_hop, filter_hop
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
from decoders.kernels.fallback import Step
from decoders.kernels.jit import kernel
from decoders.kernels.linalg import compose, decompose, decompose_one, multiply
from decoders.kernels.padding import aligned_zeros, padded_size
from decoders.kernels.simd import broadcast, load, quad, store

if TYPE_CHECKING:
    from decoders.eeg.riemann.front import TangentFrontEnd

# The matrices of `scratch` (4, size, size). The last two are spare.
_COVARIANCE, _WHITENED, _SPARE = range(3)
# The rows of `layout` (2, n_spaces).
_FIRST_COLUMN, _SIZE = range(2)
# The columns of `status` (n_spaces, 2). The reference's whitened power is 0 while its whitener is out of date.
_AGE, _WHITENED_POWER = range(2)
# `eigen` (2, 2, size, size, 4) has a batch for each of these uses, and each holds four matrices and their eigenvectors.
_FOR_LOGARITHMS, _FOR_WHITENER = range(2)
_MATRICES, _VECTORS = range(2)

_PLAINLY = 1.001  # a window is plainly within a limit if it is by this factor, which no rounding comes near


def simd_step(front: "TangentFrontEnd", preprocessor: Preprocessor) -> Step:
    """A function that does what ``NumpyStep`` does, with the compiled kernel."""
    spaces = front.spaces()
    size = padded_size(max(front.sizes))
    layout = np.zeros((2, len(spaces)), np.int64)
    references = np.zeros((len(spaces), size, size))
    for index, (first_column, reference) in enumerate(spaces):
        n = len(reference)
        layout[:, index] = first_column, n
        references[index, :n, :n] = reference
    status = np.zeros((len(spaces), 2))
    status[:, _AGE] = front.trust
    state = (
        layout,
        front.window_seconds,
        float(front.memory),
        front.trust == 0,  # is_from_others
        aligned_zeros(padded_size(front.hop), size),  # signals
        aligned_zeros(len(spaces), front.window_hops, size, size),  # products
        references,
        aligned_zeros(*references.shape),  # whiteners
        status,
        aligned_zeros(4, size, size),  # scratch
        aligned_zeros(2, 2, size, size, 4),  # eigen
        aligned_zeros(4, size, 4),  # work
        *preprocessor.kernel_arguments,
    )

    def step(samples: np.ndarray, timestamps: np.ndarray, hops: Hops, wants_features: bool) -> None:
        _advance(samples, timestamps, *hops, wants_features, *state)

    return step


@kernel
def _set_whitener(
    reference: np.ndarray, n: int, whitener: np.ndarray, scratch: np.ndarray, batch: np.ndarray, work: np.ndarray
) -> float:
    """Set ``whitener`` to the inverse square root of the shrunk ``reference``, and return the whitened power of it."""
    power = whitened_power = 0.0
    for i in range(n):
        power += reference[i, i]
    for i in range(n):
        for j in range(n):
            store(batch, (_MATRICES, i, j), reference[i, j] / power)
    decompose_one(batch[_MATRICES], n, batch[_VECTORS], work)
    for i in range(n):
        value = max(work[0, i, 0], 0.0)
        whitened_power += value / (value + SHRINKAGE / n)
        work[0, i, 0] = 1 / math.sqrt((value + SHRINKAGE / n) * power)
    compose(work[0], batch[_VECTORS], np.int64(0), n, scratch[_SPARE:], whitener, np.bool_(False))
    return whitened_power


@kernel
def _sum_window(products: np.ndarray, n_samples: int, scratch: np.ndarray) -> None:
    """Put the window's covariance into ``scratch``. ``products`` holds upper triangles only."""
    size = products.shape[1]
    for i in range(size):
        for j in range(i - i % 4):
            scratch[_COVARIANCE, i, j] = scratch[_COVARIANCE, j, i]
        for j in range(i - i % 4, size, 4):
            total = quad(0.0)
            for h in range(len(products)):
                total = total + load(products, (h, i, j))
            store(scratch, (_COVARIANCE, i, j), total * (1 / n_samples))


@kernel
def _is_plainly_ordinary(n: int, reference: np.ndarray, scratch: np.ndarray) -> bool:
    """Whether the window is sure to move the reference unscaled, told without the whitener's eigendecomposition.

    The window's level and spread depend on the whitened covariance's eigenvalues alone. Those are also the eigenvalues
    of the covariance times the inverse of the shrunk reference, and an inverse takes a fifth of the time.
    """
    size = len(reference)
    inverse = scratch[_SPARE]
    power = reference_power = 0.0
    for i in range(n):
        power += scratch[_COVARIANCE, i, i]
        reference_power += reference[i, i]
    ridge = SHRINKAGE / n * reference_power
    for i in range(size):
        for j in range(0, size, 4):
            store(inverse, (i, j), load(reference, (i, j)))
        inverse[i, i] += ridge

    # Gauss-Jordan elimination in place. The matrix is positive definite, so it needs no pivoting.
    for k in range(n):
        pivot = inverse[k, k]
        inverse[k, k] = 1.0
        for j in range(0, size, 4):
            store(inverse, (k, j), load(inverse, (k, j)) * (1 / pivot))
        for i in range(n):
            scratch[_WHITENED, 0, i] = inverse[i, k] if i != k else 0.0
            inverse[i, k] -= scratch[_WHITENED, 0, i]
        for j in range(0, size, 4):
            pivot_row = load(inverse, (k, j))
            for i in range(n):
                store(inverse, (i, j), load(inverse, (i, j)) - broadcast(scratch, (_WHITENED, 0, i)) * pivot_row)

    multiply(inverse, scratch[_COVARIANCE], scratch[_WHITENED], np.bool_(False))
    whitened_power = trace = squares = 0.0
    for i in range(n):
        whitened_power += 1 - ridge * inverse[i, i]
        trace += scratch[_WHITENED, i, i]
        for j in range(n):
            squares += scratch[_WHITENED, i, j] * scratch[_WHITENED, j, i]
    level = trace / whitened_power
    is_shared = power / reference_power > _PLAINLY * MIN_SHARED * level
    is_spread = n < MIN_SIZE_FOR_SPREAD or squares < ((1 - _PLAINLY * MIN_SPREAD) * trace) ** 2
    return is_shared and is_spread and _PLAINLY / MAX_LEVEL < level < MAX_LEVEL_IN_UPDATE / _PLAINLY


@kernel
def _adapt(
    reference: np.ndarray, status: np.ndarray, scratch: np.ndarray, scale: float, window_seconds: float, memory: float
) -> None:
    """Take the window's covariance, times ``scale``, into a space's ``reference``. ``status`` is that space's row."""
    status[_AGE] = min(status[_AGE] + window_seconds, memory)
    status[_WHITENED_POWER] = 0.0
    rate = min(window_seconds / status[_AGE], 1.0)
    for i in range(len(reference)):
        for j in range(0, len(reference), 4):
            old = load(reference, (i, j))
            store(reference, (i, j), old + rate * (scale * load(scratch, (_COVARIANCE, i, j)) - old))


@kernel
def _measure_window(n: int, reference: np.ndarray, scratch: np.ndarray) -> tuple[float, float, float]:
    """The whitened window's trace, the window's power over the reference's, and its spread: 0 at a rank of 1."""
    power = reference_power = trace = squares = 0.0
    for i in range(n):
        power += scratch[_COVARIANCE, i, i]
        reference_power += reference[i, i]
        trace += scratch[_WHITENED, i, i]
        for j in range(n):
            squares += scratch[_WHITENED, i, j] * scratch[_WHITENED, i, j]
    return trace, power / reference_power, 1 - math.sqrt(squares) / max(trace, 1e-300)


@kernel
def _write_tangent_vectors(
    sizes: np.ndarray, batch: np.ndarray, work: np.ndarray, scratch: np.ndarray, features: np.ndarray, n_written: int
) -> int:
    """Append the tangent vectors of up to four whitened matrices to ``features``, and return the new ``n_written``."""
    largest = sizes[0]
    for n in sizes:
        largest = max(largest, n)
    decompose(batch[_MATRICES], largest, batch[_VECTORS], work)
    for lane, n in enumerate(sizes):
        for i in range(n):
            work[0, i, lane] = math.log(max(work[0, i, lane], 0.0) + FLOOR)
        compose(work[0], batch[_VECTORS], lane, n, scratch[_SPARE:], scratch[_WHITENED], np.bool_(True))
        for i in range(n):
            for j in range(i, n):
                features[n_written] = scratch[_WHITENED, i, j] if i == j else math.sqrt(2.0) * scratch[_WHITENED, i, j]
                n_written += 1
    return n_written


@kernel
def _advance(
    samples: np.ndarray,
    timestamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    wants_features: bool,
    layout: np.ndarray,
    window_seconds: float,
    memory: float,
    is_from_others: bool,
    signals: np.ndarray,
    products: np.ndarray,
    references: np.ndarray,
    whiteners: np.ndarray,
    status: np.ndarray,
    scratch: np.ndarray,
    eigen: np.ndarray,
    work: np.ndarray,
    # The preprocessor's state:
    picks: np.ndarray,
    counters: np.ndarray,
    channel_state: np.ndarray,
    collected: np.ndarray,
    weights: np.ndarray,
    projected: np.ndarray,
    n_projected: int,
    sos: np.ndarray,
    filter_state: np.ndarray,
    hop_flags: np.ndarray,
    components: np.ndarray,
) -> None:
    """Fill in a row of ``features``, ``times`` and ``flags`` for each hop that ``samples`` complete.

    Given a row but no samples, it works out the newest window's features again, which changes no later result.
    It is one long function because each further kernel lengthens the first start, when all are compiled.
    """
    hop = len(components)
    n_spaces, window_hops, size, _ = products.shape
    last = np.int64(-1)
    is_repeat = len(times) > len(timestamps)
    for row in range(len(times) + 1):
        last = collect_hop(
            samples, timestamps, last + 1, hop, window_hops, picks, counters, channel_state, collected, filter_state
        )
        if last < 0 and not is_repeat:
            return
        multiply(collected, weights, projected, np.bool_(False))
        slot, window_flags = 0, WARMUP  # a repeat counts as unclean, and so moves no reference
        if not is_repeat:
            slot, window_flags = filter_hop(projected, n_projected, sos, filter_state, counters, hop_flags, components)
        is_clean = not window_flags & UNUSABLE
        n_written = np.int64(0)
        for s in range(n_spaces):
            # Slide the window on.
            first_column = layout[_FIRST_COLUMN, s]
            n = layout[_SIZE, s]
            for t in range(hop):
                for k in range(0, n - 3, 4):
                    store(signals, (t, k), load(components, (t, first_column + k)))
                for k in range(n - n % 4, size):
                    signals[t, k] = components[t, np.uint64(first_column + k)] if k < n else 0.0
            if not is_repeat:
                multiply(signals, signals, products[s, slot], np.bool_(True))
            age = status[s, _AGE]
            may_adapt = memory > 0 and is_clean and (slot == s % window_hops or age == 0)
            if not (wants_features or may_adapt):
                continue
            _sum_window(products[s], hop * window_hops, scratch)
            if not wants_features and _is_plainly_ordinary(n, references[s], scratch):
                _adapt(references[s], status[s], scratch, np.float64(1), window_seconds, memory)
                continue

            # Whiten it, and flag it.
            if status[s, _WHITENED_POWER] == 0:
                status[s, _WHITENED_POWER] = _set_whitener(
                    references[s], n, whiteners[s], scratch, eigen[_FOR_WHITENER], work
                )
            multiply(scratch[_COVARIANCE], whiteners[s], scratch[_SPARE], np.bool_(False))
            multiply(scratch[_SPARE], whiteners[s], scratch[_WHITENED], np.bool_(False))
            trace, power, spread = _measure_window(n, references[s], scratch)
            level = trace / status[s, _WHITENED_POWER]
            is_unshared = power < MIN_SHARED * level
            is_bridged = spread < MIN_SPREAD and n >= MIN_SIZE_FOR_SPREAD
            if (is_unshared or is_bridged or not 1 / MAX_LEVEL < level < MAX_LEVEL) and is_clean:
                window_flags |= OUT_OF_RANGE
            elif age < SETTLING_SECONDS and is_clean:
                window_flags |= WARMUP

            # Move the reference.
            is_new_person = is_from_others and age < NEW_PERSON_SECONDS
            max_level = MAX_LEVEL_NEW_PERSON if is_new_person else MAX_LEVEL
            has_lost_contact = is_unshared and power < MIN_POWER and not is_new_person
            if may_adapt and 1 / max_level < level < max_level and not (is_bridged or has_lost_contact):
                scale = min(MAX_LEVEL_IN_UPDATE / level, 1.0) if age > 0 else 1.0
                _adapt(references[s], status[s], scratch, scale, window_seconds, memory)
            if not wants_features:
                continue

            # Add the whitened window to the batch, and take the logarithms once that is full.
            lane = s % 4
            for i in range(size):
                for j in range(size):
                    if lane == 0:  # into all lanes, since the last batch may have fewer than four matrices
                        store(eigen, (_FOR_LOGARITHMS, _MATRICES, i, j), scratch[_WHITENED, i, j])
                    else:
                        eigen[_FOR_LOGARITHMS, _MATRICES, i, j, lane] = scratch[_WHITENED, i, j]
            if lane == 3 or s == n_spaces - 1:
                sizes = layout[_SIZE, s - lane : s + 1]
                n_written = _write_tangent_vectors(
                    sizes, eigen[_FOR_LOGARITHMS], work, scratch, features[row], n_written
                )
        if is_repeat:
            return
        times[row] = timestamps[last]
        flags[row] = window_flags
