"""The Riemannian front end: the logarithm of a sliding window's covariance, whitened by a running mean.

The channels are projected onto a few *views* (sets of electrodes, see ``views.py``) of at most a few dozen components,
and only those are band-passed. Each band of each view is a *space*, with a covariance and a reference of its own.
``numpy_step.py`` has the arithmetic.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.core.hops import HopCounter, Hops
from decoders.eeg.preprocess import Preprocessor
from decoders.eeg.riemann.constants import NEW_PERSON_SECONDS, SETTLING_SECONDS
from decoders.eeg.riemann.numpy_step import NumpyStep
from decoders.errors import require, require_array, require_counts
from decoders.kernels.fallback import SimdOrNumpy, Step
from decoders.kernels.filters import is_stable, side_by_side


@dataclass(frozen=True, kw_only=True)
class TangentFrontEnd:
    """The fitted parameters of a Riemannian (tangent-space) front end.

    Features are ordered by view, then by band, then along the rows of each matrix's upper triangle.
    """

    kind: ClassVar[str] = "tangent"
    stream_kind = "eeg"
    channel_types = ("eeg",)

    sfreq: float  # Hz
    hop: int  # samples
    window_hops: int  # hops in the sliding window
    sos: np.ndarray  # (n_bands, n_sections, 6)
    filters: np.ndarray  # (n_components, n_channels), view after view
    sizes: tuple[int, ...]  # components in each view
    reference: np.ndarray  # (n_views, n_bands, max(sizes), max(sizes)) mean covariances in µV², padded with zeros
    trust: float  # seconds of signal that the reference is worth; 0 if it is other people's
    memory: float  # seconds over which the running mean forgets; 0 keeps the reference as it is
    # No decision depends on the rest. It lets the model serve as a prior on another cap or at another rate.
    bands: np.ndarray  # (n_bands, 2) in Hz
    parity: np.ndarray  # (n_components,) -1 where swapping the hemispheres changes the sign, and otherwise 1
    covariance: np.ndarray  # (n_channels, n_channels) at unit trace, for estimating channels that a cap lacks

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
        self._check_reference()
        require(self.trust == 0 or SETTLING_SECONDS <= self.trust <= 1e6, "trust")
        require(NEW_PERSON_SECONDS <= self.memory <= 1e6 or (self.memory == 0 and self.trust > 0), "memory")
        require_array(self.bands, (len(self.sos), 2), "bands")
        require_array(self.parity, (len(self.filters),), "parity")
        require_array(self.covariance, (self.n_channels,) * 2, "covariance")

    def _check_reference(self) -> None:
        """Each matrix has to be symmetric, positive semi-definite, and of a size that cannot overflow."""
        largest = max(self.sizes)
        require_array(self.reference, (len(self.sizes), len(self.sos), largest, largest), "reference")
        for size, matrices in zip(self.sizes, self.reference, strict=True):
            require(np.array_equal(matrices, matrices.transpose(0, 2, 1)), "reference")
            values = np.linalg.eigvalsh(matrices[:, :size, :size])
            require(((values[:, 0] > -1e-9 * values[:, -1]) & (abs(np.log(values[:, -1])) < 200)).all(), "reference")

    @property
    def n_channels(self) -> int:
        """The number of channels that it takes."""
        return self.filters.shape[1]

    @property
    def n_features(self) -> int:
        """The number of features in each hop."""
        return len(self.sos) * sum(size * (size + 1) // 2 for size in self.sizes)

    @property
    def window_seconds(self) -> float:
        """The length of the sliding window."""
        return self.hop * self.window_hops / self.sfreq

    def spaces(self) -> list[tuple[int, np.ndarray]]:
        """Each space's first column among the band-passed components, and its reference (n, n).

        The spaces are in the order of the features. The components are ordered by band, then by view.
        """
        spaces = []
        first_in_band = 0
        for size, references in zip(self.sizes, self.reference, strict=True):
            for band, reference in enumerate(references):
                spaces.append((band * len(self.filters) + first_in_band, reference[:size, :size]))
            first_in_band += size
        return spaces

    def start(self, picks: np.ndarray) -> "TangentExtractor":
        """Start on a stream, whose columns ``picks`` (n_channels,) hold this front end's channels."""
        return TangentExtractor(self, picks)


class TangentExtractor:
    """A Riemannian front end at work on one stream."""

    def __init__(self, front: TangentFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        sos = side_by_side(front.sos, len(front.filters))
        preprocessor = Preprocessor(picks, front.filters, sos, front.sfreq, front.hop, front.window_hops)
        self.interrupt = preprocessor.interrupt
        self._no_samples = np.empty((0, int(max(picks)) + 1))
        self._spare_row = Hops(np.zeros((1, front.n_features)), np.zeros(1), np.zeros(1, np.int64))

        def make_simd() -> Step:
            from decoders.eeg.riemann.simd_step import simd_step

            return simd_step(front, preprocessor)

        self._step = SimdOrNumpy(make_simd, lambda: NumpyStep(front, preprocessor))

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and return the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        # Always float64, because compiling the kernel for a second type of sample would take seconds.
        self._step.run(np.ascontiguousarray(samples, np.float64), timestamps, hops, True)
        return hops

    def warm_up(self) -> Hops:
        """Do a hop's work without taking samples, to fill the processor's caches. Its row means nothing."""
        self._step.run(self._no_samples, np.empty(0), self._spare_row, True)
        return self._spare_row

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. What follows is as after ``process``, for a fifth of the work."""
        hops = self._counter.room_for(samples, timestamps)
        self._step.run(np.ascontiguousarray(samples, np.float64), timestamps, hops, False)
