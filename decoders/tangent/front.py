"""The tangent-space front end: the logarithm of a sliding window's covariance, whitened by a running mean.

The channels are projected onto a few views of at most a few dozen components, and only those are band-passed. Each hop
leaves one covariance per band and view, which together are a *space*, and a window is the sum of those.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.errors import require, require_array, require_counts
from decoders.filters import filter_rows, is_stable, side_by_side
from decoders.hops import GAP, OUT_OF_RANGE, UNUSABLE, WARMUP, HopCounter, Hops, gap_seconds
from decoders.intake import flat_samples, in_fours, intake_arrays, project, take
from decoders.jit import kernel
from decoders.matrices import compose, decompose, multiply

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
_SETTLED, _ACQUAINTED = 3.0, 60.0  # seconds of a stranger's signal: before any decision, and before the usual limit

_FILL, _HOP_FLAGS, _N_HOPS, _UNTRUSTED, _REASON, _STAMP = range(6)


@dataclass(frozen=True, kw_only=True)
class TangentFrontEnd:
    """Features are ordered by view, then by band, then along the rows of each matrix's upper triangle."""

    kind: ClassVar[str] = "tangent"

    sfreq: float
    hop: int  # samples
    window_hops: int
    sos: np.ndarray  # (n_bands, n_sections, 6)
    filters: np.ndarray  # (n_components, n_channels), view after view
    sizes: tuple[int, ...]  # components in each view
    reference: np.ndarray  # (n_views, n_bands, max(sizes), max(sizes)) mean covariances, padded with zeros
    trust: float  # seconds of signal that the reference is worth; 0 if it is other people's
    memory: float  # seconds over which the running mean forgets; 0 keeps the reference as it is
    # No decision depends on the rest. It lets the model serve as a prior on another cap or at another rate.
    bands: np.ndarray  # (n_bands, 2) in Hz
    parity: np.ndarray  # (n_components,) -1 where swapping the hemispheres changes the sign, and otherwise 1
    covariance: np.ndarray  # (n_channels, n_channels)

    def __post_init__(self) -> None:
        require(0 < self.sfreq <= 1e6, "EEG rate")
        require_counts(1 << 16, hop=self.hop)
        require_counts(1 << 8, window_hops=self.window_hops)
        require_array(self.sos, (None, None, 6), "EEG filter bank")
        require(is_stable(self.sos), "EEG filter bank")
        require(1 <= len(self.sizes) * len(self.sos) <= 64, "views")
        for size in self.sizes:
            require_counts(64, view=size)
        require_array(self.filters, (sum(self.sizes), None), "spatial filters")
        require(self.hop * (self.n_channels + len(self.sos) * len(self.filters)) <= 1 << 25, "size")
        require_array(self.reference, (len(self.sizes), len(self.sos), *[max(self.sizes)] * 2), "reference")
        for size, matrices in zip(self.sizes, self.reference, strict=True):
            require(np.array_equal(matrices, matrices.transpose(0, 2, 1)), "reference")
            values = np.linalg.eigvalsh(matrices[:, :size, :size])
            require(((values[:, 0] > -1e-9 * values[:, -1]) & (abs(np.log(values[:, -1])) < 200)).all(), "reference")
        require(self.trust == 0 or _SETTLED <= self.trust <= 1e6, "trust")
        require(_ACQUAINTED <= self.memory <= 1e6 or (self.memory == 0 and self.trust > 0), "memory")
        require_array(self.bands, (len(self.sos), 2), "bands")
        require_array(self.parity, (len(self.filters),), "parity")
        require_array(self.covariance, (self.n_channels,) * 2, "covariance")

    @property
    def n_channels(self) -> int:
        return self.filters.shape[1]

    @property
    def n_features(self) -> int:
        return len(self.sos) * sum(size * (size + 1) // 2 for size in self.sizes)

    def start(self, picks: np.ndarray) -> "TangentExtractor":
        """``picks`` (n_channels,) are the columns of the stream that hold this front end's channels."""
        return TangentExtractor(self, picks)


class TangentExtractor:
    def __init__(self, front: TangentFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        n_bands, n_components, size = len(front.sos), len(front.filters), in_fours(max(front.sizes))
        starts = np.cumsum((0, *front.sizes))
        spaces = [(band * n_components + starts[v], n) for v, n in enumerate(front.sizes) for band in range(n_bands)]
        means = np.zeros((len(spaces), size, size))
        means[:, : max(front.sizes), : max(front.sizes)] = front.reference.reshape(-1, *front.reference.shape[2:])
        weights, channels, pending, line = intake_arrays(front.filters, front.hop)
        sos = side_by_side(front.sos, n_components)
        self._counters = counters = np.zeros(6)
        counters[[_UNTRUSTED, _REASON, _STAMP]] = front.window_hops - 1, WARMUP, np.nan
        self._arguments = (
            np.array(picks, np.int64),
            weights,
            sos,
            np.array(spaces, np.int64),
            gap_seconds("eeg", front.sfreq),
            flat_samples(front.sfreq),
            front.hop * front.window_hops / front.sfreq,
            float(front.memory),
            front.trust == 0,
            counters,
            channels,
            pending,
            line,
            np.zeros((front.hop, n_bands * n_components)),
            np.zeros((len(sos), 2, n_bands * n_components)),
            np.zeros((in_fours(front.hop), size)),
            np.zeros((len(spaces), front.window_hops, size, size)),
            np.zeros(front.window_hops, np.int64),
            means,
            np.zeros_like(means),
            np.array([[front.trust, 0.0]] * len(spaces)),
            np.zeros((5, size, size)),
        )

    def process(self, samples: np.ndarray, stamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and give the hops that they complete."""
        hops = self._counter.room_for(samples, stamps)
        _advance(samples, stamps, *hops, True, *self._arguments)
        return hops

    def pass_over(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. What follows is as after ``process``, for a third of the work."""
        _advance(samples, stamps, *self._counter.room_for(samples, stamps), False, *self._arguments)

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._counters[_STAMP] = -np.inf


@kernel
def _renew(mean: np.ndarray, n: int, whitener: np.ndarray, scratch: np.ndarray) -> float:
    """Set the inverse square root of the shrunk ``mean``, and give the trace of the mean once whitened by it."""
    matrix, vectors, spare, work = scratch[1], scratch[2], scratch[3], scratch[4]
    trace = 0.0
    for i in range(n):
        trace += mean[i, i]
    for i in range(n):
        for j in range(n):
            matrix[i, j] = mean[i, j] / trace
    decompose(matrix, n, vectors, work)
    typical = 0.0
    for i in range(n):
        value = max(work[0, i], 0.0)
        typical += value / (value + SHRINKAGE / n)
        work[0, i] = 1 / math.sqrt((value + SHRINKAGE / n) * trace)
    compose(work[0], vectors, n, spare, whitener)
    return typical


@kernel
def _whiten(n: int, whitener: np.ndarray, scratch: np.ndarray) -> float:
    """From the window in scratch[0] to its whitened form in scratch[1]. Gives the trace."""
    multiply(scratch[0], whitener, len(whitener), scratch[3])
    multiply(scratch[3], whitener, n, scratch[1])
    trace = 0.0
    for i in range(n):
        trace += scratch[1, i, i]
    return trace


@kernel
def _shape(n: int, mean: np.ndarray, scratch: np.ndarray) -> tuple[float, float]:
    """After ``_whiten``: the window's power over the ``mean``'s, and how far the whitened one is from a rank of 1."""
    power = usual = trace = squares = 0.0
    for i in range(n):
        power, usual, trace = power + scratch[0, i, i], usual + mean[i, i], trace + scratch[1, i, i]
        for j in range(n):
            squares += scratch[1, i, j] * scratch[1, i, j]
    return power / usual, 1 - math.sqrt(squares) / max(trace, 1e-300)


@kernel
def _logarithm(n: int, scratch: np.ndarray, out: np.ndarray, at: int) -> None:
    """Write the logarithm of scratch[1] from out[at] on, so that dot products are those of the matrices."""
    matrix, vectors, spare, work = scratch[1], scratch[2], scratch[3], scratch[4]
    decompose(matrix, n, vectors, work)
    for i in range(n):
        work[0, i] = math.log(max(work[0, i], 0.0) + FLOOR)
    compose(work[0], vectors, n, spare, matrix)
    for i in range(n):
        for j in range(i, n):
            out[at] = matrix[i, j] if i == j else math.sqrt(2.0) * matrix[i, j]
            at += 1


@kernel
def _advance(
    samples: np.ndarray,
    stamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    is_wanted: bool,
    picks: np.ndarray,
    weights: np.ndarray,
    sos: np.ndarray,
    spaces: np.ndarray,
    gap: float,
    flat: int,
    seconds: float,
    memory: float,
    is_stranger: bool,
    counters: np.ndarray,
    channels: np.ndarray,
    pending: np.ndarray,
    line: np.ndarray,
    components: np.ndarray,
    state: np.ndarray,
    part: np.ndarray,
    products: np.ndarray,
    hop_flags: np.ndarray,
    means: np.ndarray,
    whiteners: np.ndarray,
    ages: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """``spaces`` holds each one's first column and size; ``ages`` the seconds in its mean, and its typical trace."""
    hop, window_hops, size, n_projected = len(components), len(hop_flags), means.shape[1], len(weights)
    fill, fresh, out = int(counters[_FILL]), int(counters[_HOP_FLAGS]), 0
    window, by_hop = scratch[0].reshape(-1), products.reshape((len(spaces), window_hops, -1))
    for i in range(len(stamps)):
        if abs(stamps[i] - counters[_STAMP]) > gap:
            channels[:] = np.nan
            pending[:] = 0.0
            state[:] = 0.0
            counters[_UNTRUSTED], counters[_REASON] = window_hops, GAP
        counters[_STAMP] = stamps[i]
        fresh |= take(samples[i], picks, channels, flat, pending, fill)
        fill += 1
        if fill < hop:
            continue
        project(weights, pending, line, components)
        for t in range(hop):
            for k in range(n_projected, components.shape[1]):
                components[t, k] = components[t, k - n_projected]
        filter_rows(sos, state, components)
        slot = int(counters[_N_HOPS]) % window_hops
        hop_flags[slot] = fresh
        for h in range(window_hops):
            fresh |= hop_flags[h]
        if counters[_UNTRUSTED] > 0:
            counters[_UNTRUSTED] -= 1
            fresh |= int(counters[_REASON])
        is_clean, at = not fresh & UNUSABLE, 0
        for s in range(len(spaces)):
            first, n = spaces[s, 0], spaces[s, 1]
            for t in range(hop):
                for k in range(size):
                    part[t, k] = components[t, first + k] if k < n else 0.0
            multiply(part, part, n, products[s, slot])
            # The spaces take turns to move their means, each by windows that do not overlap.
            is_due = memory > 0 and is_clean and (slot == s % window_hops or ages[s, 0] == 0)
            if not (is_wanted or is_due):
                continue
            if ages[s, 1] == 0:
                ages[s, 1] = _renew(means[s], n, whiteners[s], scratch)
            for k in range(len(window)):
                window[k] = 0.0
            for h in range(window_hops):  # summed afresh: a running sum would keep the rounding of every artefact
                for k in range(len(window)):
                    window[k] += by_hop[s, h, k]
            for k in range(len(window)):
                window[k] *= 1 / (hop * window_hops)
            level = _whiten(n, whiteners[s], scratch) / ages[s, 1]
            power, spread = _shape(n, means[s], scratch)
            is_apart, is_bridged = power < _LEAST_SHARED * level, spread < _LEAST_SPREAD and n >= _LEAST_SIZE
            if (is_apart or is_bridged or not 1 / _MOST_LEVEL < level < _MOST_LEVEL) and is_clean:
                fresh |= OUT_OF_RANGE
            elif ages[s, 0] < _SETTLED and is_clean:
                fresh |= WARMUP
            if is_wanted:
                _logarithm(n, scratch, features[out], at)
                at += n * (n + 1) // 2
            is_new = is_stranger and ages[s, 0] < _ACQUAINTED
            most = _STRANGERS_LEVEL if is_new else _MOST_LEVEL
            is_gone = is_bridged or (is_apart and power < _LEAST_LEFT and not is_new)
            if is_due and 1 / most < level < most and not is_gone:
                pull = min(_MOST_PULL / level, 1.0) if ages[s, 0] > 0 else 1.0
                ages[s, 0] = min(ages[s, 0] + seconds, memory)
                mean, share = means[s].reshape(-1), min(seconds / ages[s, 0], 1.0)
                for k in range(len(window)):
                    mean[k] += share * (pull * window[k] - mean[k])
                ages[s, 1] = 0.0
        times[out], flags[out] = stamps[i], fresh
        counters[_N_HOPS] += 1
        fill, fresh, out = 0, 0, out + 1
    counters[_FILL], counters[_HOP_FLAGS] = fill, fresh
