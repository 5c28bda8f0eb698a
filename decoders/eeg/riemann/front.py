"""The tangent-space front end: the logarithm of a sliding window's covariance, whitened by a running mean.

The channels are projected onto a few views of at most a few dozen components, and only those are band-passed. Each hop
leaves one covariance per band and view, which together are a *space*, and a window is the sum of those.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.core.hops import HopCounter, Hops
from decoders.eeg.preprocess import Preprocessor
from decoders.eeg.riemann.kernels import ACQUAINTED, SETTLED, advance
from decoders.errors import require, require_array, require_counts
from decoders.kernels.filters import is_stable, side_by_side
from decoders.kernels.simd import aligned_zeros, in_fours


@dataclass(frozen=True, kw_only=True)
class TangentFrontEnd:
    """Features are ordered by view, then by band, then along the rows of each matrix's upper triangle."""

    kind: ClassVar[str] = "tangent"
    stream_kind: ClassVar[str] = "eeg"
    channel_types: ClassVar[tuple[str, ...]] = ("eeg",)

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
        require(self.trust == 0 or SETTLED <= self.trust <= 1e6, "trust")
        require(ACQUAINTED <= self.memory <= 1e6 or (self.memory == 0 and self.trust > 0), "memory")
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
        sos = side_by_side(front.sos, n_components)
        intake = Preprocessor(picks, front.filters, sos, front.sfreq, front.hop, front.window_hops)
        self.interrupt = intake.interrupt
        self._arguments = (
            np.array(spaces, np.int64).T.copy(),
            front.hop * front.window_hops / front.sfreq,
            float(front.memory),
            front.trust == 0,
            np.zeros((front.hop, n_bands * n_components)),
            aligned_zeros(in_fours(front.hop), size),
            aligned_zeros(len(spaces), front.window_hops, size, size),
            means,
            aligned_zeros(*means.shape),
            np.array([[front.trust, 0.0]] * len(spaces)),
            aligned_zeros(4, size, size),
            aligned_zeros(2, 2, size, size, 4),  # for the logarithms and for a mean: matrices, and their eigenvectors
            aligned_zeros(4, size, 4),
            *intake.arguments,
        )

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and give the hops that they complete."""
        return self._advance(samples, timestamps, True)

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. What follows is as after ``process``, for a third of the work."""
        self._advance(samples, timestamps, False)

    def _advance(self, samples: np.ndarray, timestamps: np.ndarray, is_wanted: bool) -> Hops:
        hops = self._counter.room_for(samples, timestamps)
        # Compiling for a second type of sample would take seconds.
        advance(np.ascontiguousarray(samples, np.float64), timestamps, *hops, is_wanted, *self._arguments)
        return hops
