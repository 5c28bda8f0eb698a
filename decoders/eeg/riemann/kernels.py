"""The kernels of the tangent-space front end."""

import math
from typing import Any

import numpy as np

from decoders.core.hops import OUT_OF_RANGE, UNUSABLE, WARMUP
from decoders.eeg.preprocess import next_hop
from decoders.kernels.jit import kernel
from decoders.kernels.linalg import compose, decompose, decompose_one, multiply
from decoders.kernels.simd import load, quad, store

# These belong to the model format: a stored classifier expects features that were made with them.
SHRINKAGE = 0.05  # of its mean eigenvalue is added to the reference, so that whitening lifts no noise
FLOOR = 0.2  # is added to a whitened window, which has fewer independent samples than dimensions
_MOST_LEVEL = 25.0  # times the reference's power, either way: beyond it a window is unlike anything known
_STRANGERS_LEVEL = 2500.0  # the same against a reference from other people
# Electrodes that have come off give noise that the channels do not share, and bridged ones give a single signal.
_LEAST_SHARED = 0.15  # a window's power against the reference's, over the same once whitened. EEG has 0.25 and more
_LEAST_LEFT = 0.25  # of the reference's power: a window that has less, and shares too little, is never adapted to
_LEAST_SPREAD, _LEAST_SIZE = 0.005, 4  # of the whitened power lies beside its largest direction, in a view so large
_MOST_PULL = 4.0  # a window of more than so many times the power moves the running mean no further
SETTLED, ACQUAINTED = 3.0, 60.0  # seconds of a stranger's signal: before any decision, and before the usual limit

_WINDOW, _WHITE, _SPARE = 0, 1, 2  # in `scratch`; the spare ones are two


@kernel
def _renew(
    mean: np.ndarray, n: int, whitener: np.ndarray, scratch: np.ndarray, four: np.ndarray, work: np.ndarray
) -> float:
    """Set the inverse square root of the shrunk ``mean``, and give the trace of the mean once whitened by it."""
    trace = typical = 0.0
    for i in range(n):
        trace += mean[i, i]
    for i in range(n):
        for j in range(n):
            store(four, (0, i, j), mean[i, j] / trace)
    decompose_one(four[0], n, four[1], work)
    for i in range(n):
        value = max(work[0, i, 0], 0.0)
        typical += value / (value + SHRINKAGE / n)
        work[0, i, 0] = 1 / math.sqrt((value + SHRINKAGE / n) * trace)
    compose(work[0], four[1], np.int64(0), n, scratch[_SPARE:], whitener, np.bool_(False))
    return typical


@kernel
def _whiten(products: np.ndarray, n_samples: int, whitener: np.ndarray, scratch: np.ndarray) -> None:
    """The window's covariance from the upper triangles of its hops' ``products``, and its whitened form."""
    for i in range(len(whitener)):
        for j in range(i - i % 4):
            scratch[_WINDOW, i, j] = scratch[_WINDOW, j, i]
        for j in range(i - i % 4, len(whitener), 4):
            total = quad(0.0)
            for h in range(len(products)):  # summed afresh: a running sum would keep the rounding of every artefact
                total = total + load(products, (h, i, j))
            store(scratch, (_WINDOW, i, j), total * (1 / n_samples))
    multiply(scratch[_WINDOW], whitener, scratch[_SPARE], np.bool_(False))
    multiply(scratch[_SPARE], whitener, scratch[_WHITE], np.bool_(False))


@kernel
def _shape(n: int, mean: np.ndarray, scratch: np.ndarray) -> tuple[float, float, float]:
    """The whitened window's trace, the window's power over the ``mean``'s, and how far it is from a rank of 1."""
    power = usual = trace = squares = 0.0
    for i in range(n):
        power, usual, trace = power + scratch[_WINDOW, i, i], usual + mean[i, i], trace + scratch[_WHITE, i, i]
        for j in range(n):
            squares += scratch[_WHITE, i, j] * scratch[_WHITE, i, j]
    return trace, power / usual, 1 - math.sqrt(squares) / max(trace, 1e-300)


@kernel
def _logarithms(
    sizes: np.ndarray, four: np.ndarray, work: np.ndarray, scratch: np.ndarray, out: np.ndarray, at: int
) -> int:
    """Write those of up to four matrices from out[at] on, so that dot products are those of the matrices."""
    largest = sizes[0]
    for n in sizes:
        largest = max(largest, n)
    decompose(four[0], largest, four[1], work)
    for which, n in enumerate(sizes):
        for i in range(n):
            work[0, i, which] = math.log(max(work[0, i, which], 0.0) + FLOOR)
        compose(work[0], four[1], which, n, scratch[_SPARE:], scratch[_WHITE], np.bool_(True))
        for i in range(n):
            for j in range(i, n):
                out[at] = scratch[_WHITE, i, j] if i == j else math.sqrt(2.0) * scratch[_WHITE, i, j]
                at += 1
    return at


@kernel
def advance(
    samples: np.ndarray,
    timestamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    is_wanted: bool,
    spaces: np.ndarray,
    seconds: float,
    memory: float,
    is_stranger: bool,
    components: np.ndarray,
    part: np.ndarray,
    products: np.ndarray,
    means: np.ndarray,
    whiteners: np.ndarray,
    ages: np.ndarray,
    scratch: np.ndarray,
    fours: np.ndarray,
    work: np.ndarray,
    *intake: Any,
) -> None:
    """``spaces`` holds their first columns and sizes; ``ages`` the seconds in each mean, and its typical trace."""
    hop, (n_spaces, window_hops, size, _), last = len(components), products.shape, np.int64(-1)
    for out in range(len(times) + 1):
        last, slot, fresh = next_hop(samples, timestamps, last + 1, components, *intake)
        if last < 0:
            return
        is_clean, at = not fresh & UNUSABLE, np.int64(0)
        for s in range(n_spaces):
            first, n = spaces[0, s], spaces[1, s]
            for t in range(hop):
                for k in range(size):
                    part[t, k] = components[t, np.uint64(first + k)] if k < n else 0.0
            multiply(part, part, products[s, slot], np.bool_(True))
            # The spaces take turns to move their means, each by windows that do not overlap.
            is_due = memory > 0 and is_clean and (slot == s % window_hops or ages[s, 0] == 0)
            if not (is_wanted or is_due):
                continue
            if ages[s, 1] == 0:
                ages[s, 1] = _renew(means[s], n, whiteners[s], scratch, fours[1], work)
            _whiten(products[s], hop * window_hops, whiteners[s], scratch)
            trace, power, spread = _shape(n, means[s], scratch)
            level = trace / ages[s, 1]
            is_apart, is_bridged = power < _LEAST_SHARED * level, spread < _LEAST_SPREAD and n >= _LEAST_SIZE
            if (is_apart or is_bridged or not 1 / _MOST_LEVEL < level < _MOST_LEVEL) and is_clean:
                fresh |= OUT_OF_RANGE
            elif ages[s, 0] < SETTLED and is_clean:
                fresh |= WARMUP
            is_new = is_stranger and ages[s, 0] < ACQUAINTED
            most = _STRANGERS_LEVEL if is_new else _MOST_LEVEL
            is_gone = is_bridged or (is_apart and power < _LEAST_LEFT and not is_new)
            if is_due and 1 / most < level < most and not is_gone:
                pull = min(_MOST_PULL / level, 1.0) if ages[s, 0] > 0 else 1.0
                ages[s, 0], ages[s, 1] = min(ages[s, 0] + seconds, memory), 0.0
                share = min(seconds / ages[s, 0], 1.0)
                for i in range(size):
                    for j in range(size):
                        means[s, i, j] += share * (pull * scratch[_WINDOW, i, j] - means[s, i, j])
            if not is_wanted:
                continue
            which = s % 4
            for i in range(size):
                for j in range(size):
                    if which == 0:  # fills the places of any that are missing from the last four
                        store(fours, (0, 0, i, j), scratch[_WHITE, i, j])
                    else:
                        fours[0, 0, i, j, which] = scratch[_WHITE, i, j]
            if which == 3 or s == n_spaces - 1:
                at = _logarithms(spaces[1, s - which : s + 1], fours[0], work, scratch, features[out], at)
        times[out], flags[out] = timestamps[last], fresh
