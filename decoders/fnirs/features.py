"""The fNIRS front end: short-channel regression, then mean, slope, peak and curvature against a baseline.

The baseline slides with the window, a fixed lag behind it. When the window lies where a trial's response
is expected, the baseline lies just before the cue, so the features need no marker to be computed.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decoders.core.hops import GAP, WARMUP, HopCounter, Hops
from decoders.errors import require, require_array, require_counts
from decoders.fnirs.estimate import is_covariance
from decoders.fnirs.haemoglobin import Haemoglobin, HaemoglobinStream
from decoders.fnirs.mixing import AuxFilter, Mixer, Mixing
from decoders.kernels.filters import is_stable
from decoders.kernels.jit import kernel

# The items of `counters`.
_N_COLLECTED = 0  # samples of the current hop
_N_HOPS = 1
_N_UNTRUSTED = 2  # hops until the window and its baseline are full, after the start or a gap
_UNTRUSTED_FLAG = 3  # WARMUP or GAP

# What `summaries` (n_hops, 4, n_series) holds of each hop. The series are all HbO, then all HbR, then all HbT.
_SUM = 0
_MOMENT = 1  # the sum of each value times its index in the hop, for the slope
_PEAK = 2  # the maximum; HbR is negated first
_SECOND_MOMENT = 3  # the sum of each value times the square of its index, for the curvature
_HBR = 1  # its place among the three chromophores


@dataclass(frozen=True, kw_only=True)
class FnirsFrontEnd:
    """The fitted parameters of an fNIRS front end.

    Channels are ordered by pair, long ones first, then by input (wavelengths and then their phases, or HbO and HbR).
    Auxiliary signals follow. With ``mixing``, its outputs take the place of the long pairs.

    Features are (mean, slope, peak) × (HbO, HbR, HbT) × long pairs, in µM and µM/s. The peak is the
    maximum of HbO and HbT and the minimum of HbR. With ``curvature``, the second derivative of the least-squares
    parabola follows as a fourth, in µM/s². Without the guard, features are NaN for a pair that was unusable, or whose
    short pair was, anywhere in the window or the baseline.
    """

    kind: ClassVar[str] = "haemoglobin"
    stream_kind = "fnirs"

    sfreq: float  # Hz
    hop: int  # samples
    window_hops: int  # hops in the sliding window
    lag_hops: int  # from the end of the baseline to the end of the window
    baseline_hops: int
    raw_light: bool  # the inputs are intensities, and not optical density or haemoglobin
    unmix: np.ndarray  # (n_pairs, 2, n_inputs) from optical density, and any phase, to µM of HbO and HbR
    sos: np.ndarray  # (n_sections, 6)
    shorts: tuple[int, ...]  # per long pair, the index of its short pair, or -1
    scalp_share: np.ndarray  # (2, n_long) how much of the short pair's HbO and HbR is subtracted
    n_phases: int = 0  # how many of a pair's inputs are phases
    motion: bool = False  # whether motion is corrected
    mixing: Mixing | None = None
    curvature: bool = False  # whether it is among the features
    pairs: tuple[str, ...] = ()  # their names; older models have none
    # What the guard knows of training. Older models have the defaults.
    n_short: int = 0  # short pairs
    measures_light: bool = True  # false for haemoglobin, and for optical density on an unknown scale
    usual_light: np.ndarray | None = None  # (2, n_pairs, n_wavelengths) the log of the intensity, and its noise
    covariance: np.ndarray | None = None  # (2, n_pairs, n_pairs) of HbO and of HbR

    def __post_init__(self) -> None:
        require(0 < self.sfreq <= 1e6 and isinstance(self.raw_light, bool), "fNIRS rate")
        require_counts(1 << 18, hop=self.hop)
        require_counts(1 << 10, window_hops=self.window_hops, lag=self.lag_hops, baseline=self.baseline_hops)
        require(self.window_hops <= self.lag_hops and self.hop * self.window_hops > 1, "fNIRS window")
        require_array(self.unmix, (None, 2, None), "Beer-Lambert matrices")
        require_array(self.sos, (None, 6), "fNIRS filter")
        require(is_stable(self.sos), "fNIRS filter")
        require_array(self.scalp_share, (2, len(self.shorts)), "short-channel weights")
        require(len(self.shorts) <= len(self.unmix) <= 4096, "short channels")
        n_series = 0 if self.mixing else len(self.unmix)
        require(all(isinstance(s, int) and -1 <= s < n_series for s in self.shorts), "short channels")
        require(self.mixing is None or self.mixing.weights.shape[1:] == (len(self.shorts), len(self.unmix)), "mixing")
        require(isinstance(self.n_phases, int) and 2 * self.n_phases in (0, self.unmix.shape[2]), "phases")
        require(isinstance(self.motion, bool), "motion")
        require(isinstance(self.curvature, bool), "curvature")
        n_pairs = len(self.unmix)
        require(len(self.pairs) in (0, n_pairs) and all(isinstance(name, str) for name in self.pairs), "pairs")
        require(type(self.n_short) is int and 0 <= self.n_short < n_pairs, "short channels")
        require(isinstance(self.measures_light, bool), "usual light")
        if self.usual_light is not None:
            require_array(self.usual_light, (2, n_pairs, self.n_wavelengths), "usual light")
        if self.covariance is not None:
            require_array(self.covariance, (2, n_pairs, n_pairs), "covariance of the pairs")
            require(is_covariance(self.covariance), "covariance of the pairs")

    @property
    def channel_types(self) -> tuple[str, ...]:
        """The types of the channels that it takes from a stream."""
        if not self.raw_light:
            return ("od", "hbo", "hbr")
        return ("intensity", "ac", "phase") if self.n_phases else ("intensity",)

    @property
    def n_aux(self) -> int:
        """The number of auxiliary signals, which are its last channels."""
        return self.mixing.n_aux if self.mixing else 0

    @property
    def n_channels(self) -> int:
        """The number of channels that it takes."""
        return self.unmix.shape[0] * self.unmix.shape[2] + self.n_aux

    @property
    def n_long(self) -> int:
        """The number of long pairs."""
        if self.mixing is None:
            return len(self.shorts)
        return len(self.unmix) - max(self.n_short, self.mixing.n_short)

    @property
    def n_wavelengths(self) -> int:
        """How many of a pair's first inputs tell the amount of light. Haemoglobin does not."""
        is_haemoglobin = np.array_equal(self.unmix[0], np.eye(2))
        return self.unmix.shape[2] - self.n_phases if self.measures_light and not is_haemoglobin else 0

    @property
    def n_features(self) -> int:
        """The number of features in each hop."""
        n_statistics = 4 if self.curvature else 3
        return n_statistics * 3 * len(self.shorts)

    def linear_features(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean, slope and curvature of HbO and HbR, which are weighted sums of the window less its baseline.

        Returns their columns (3, 2, n_outputs) among the features, and the weights (3, n_samples) of the window's
        samples. It needs ``curvature``.
        """
        columns = np.arange(self.n_features).reshape(4, 3, -1)[[0, 1, 3], :2]
        seconds = np.arange(self.hop * self.window_hops) / self.sfreq
        seconds -= seconds.mean()
        shapes = np.array([np.ones(len(seconds)), seconds, (seconds**2 - np.mean(seconds**2)) / 2])
        return columns, np.linalg.pinv(shapes).T

    def haemoglobin_stream(self, columns: np.ndarray) -> HaemoglobinStream:
        """Its first steps, on samples whose ``columns`` (n_pairs, n_inputs) hold the pairs."""
        return HaemoglobinStream(
            columns, self.unmix, self.raw_light, self.sos, self.sfreq, n_phases=self.n_phases, motion=self.motion
        )

    def start(self, picks: np.ndarray) -> "FnirsExtractor":
        """Start on a stream, whose columns ``picks`` (n_channels,) hold this front end's channels."""
        return FnirsExtractor(self, picks)


class FeatureWindows:
    """The sliding window and baseline of a front end, which turn band-passed haemoglobin into its features."""

    def __init__(self, front: FnirsFrontEnd) -> None:
        self._mixer = Mixer(front.mixing) if front.mixing else None
        n_summaries = front.lag_hops + front.baseline_hops
        self._arguments = (
            np.array(front.shorts, np.int64),
            np.ascontiguousarray(front.scalp_share),
            float(front.sfreq),
            front.hop,
            front.window_hops,
            front.lag_hops,
            np.array([0, 0, n_summaries - 1, WARMUP], np.int64),  # counters
            np.zeros((n_summaries, 4, 3 * len(front.shorts))),  # summaries
        )

    def process(
        self, hb: Haemoglobin, aux: np.ndarray, aux_usable: np.ndarray, timestamps: np.ndarray, hops: Hops
    ) -> None:
        """Take the next samples, with what ``AuxFilter`` makes of them, and fill in the ``hops`` that they complete."""
        if self._mixer:
            hb = self._mixer.process(hb, aux, aux_usable)
        _advance(*hb, timestamps, *hops, *self._arguments)


class FnirsExtractor:
    """An fNIRS front end at work on one stream, without the guard of ``decoders.fnirs.guard``."""

    def __init__(self, front: FnirsFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        optical_columns, self._aux_columns = np.split(picks, [len(picks) - front.n_aux])
        self._haemoglobin = front.haemoglobin_stream(optical_columns.reshape(len(front.unmix), -1))
        self._aux_filter = AuxFilter(front.n_aux, front.sos)
        self._windows = FeatureWindows(front)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns), and return the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        hb = self._haemoglobin.process(samples, timestamps)
        aux, aux_usable = self._aux_filter.process(samples[:, self._aux_columns], hb.restarts)
        self._windows.process(hb, aux, aux_usable, timestamps, hops)
        return hops

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. It is no less work than ``process``."""
        self.process(samples, timestamps)

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._haemoglobin.interrupt()


@kernel
def _window_features(
    summaries: np.ndarray, newest: int, hop: int, window_hops: int, lag_hops: int, sfreq: float, out: np.ndarray
) -> None:
    """Write one window's means, least-squares slopes and peaks into ``out``, from the ring of hop ``summaries``.

    If ``out`` has room for them, the curvatures follow.
    """
    n_summaries, _, n_series = summaries.shape
    n = hop * window_hops
    has_curvature = len(out) > 3 * n_series
    middle = (n - 1) / 2
    # The parabola that is orthogonal to the mean and the slope is (i - middle)² - mean_square.
    mean_square = (n * n - 1.0) / 12
    curvature_scale = 360 * sfreq**2 / (n * (n * n - 1.0) * (n * n - 4.0)) if n > 2 else 0.0
    for k in range(n_series):
        sign = -1.0 if 3 * k // n_series == _HBR else 1.0
        total = moment = second_moment = baseline = 0.0
        peak = -np.inf
        for age in range(window_hops):
            slot = (newest - age) % n_summaries
            start = (window_hops - 1 - age) * hop
            hop_sum = summaries[slot, _SUM, k]
            hop_moment = summaries[slot, _MOMENT, k]
            total += hop_sum
            moment += hop_moment + start * hop_sum
            second_moment += summaries[slot, _SECOND_MOMENT, k] + start * (2 * hop_moment + start * hop_sum)
            peak = max(peak, summaries[slot, _PEAK, k])
        for age in range(lag_hops, n_summaries):
            baseline += summaries[(newest - age) % n_summaries, _SUM, k]
        baseline /= hop * (n_summaries - lag_hops)
        mean = total / n - baseline
        if np.isnan(mean):
            out[k::n_series] = np.nan
            continue
        out[k] = mean
        out[n_series + k] = (moment - middle * total) * 12 * sfreq / (n * (n * n - 1.0))
        out[2 * n_series + k] = sign * peak - baseline
        if has_curvature:
            parabola = second_moment - 2 * middle * moment + (middle**2 - mean_square) * total
            out[3 * n_series + k] = parabola * curvature_scale


@kernel
def _advance(
    values: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    timestamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    shorts: np.ndarray,
    scalp_share: np.ndarray,
    sfreq: float,
    hop: int,
    window_hops: int,
    lag_hops: int,
    counters: np.ndarray,
    summaries: np.ndarray,
) -> None:
    """Add the samples to the hop summaries, and fill in a row of the outputs for each hop that they complete."""
    n_long = len(shorts)
    row = 0
    for i in range(len(timestamps)):
        if restarts[i]:
            counters[_N_UNTRUSTED] = len(summaries)
            counters[_UNTRUSTED_FLAG] = GAP
        slot = counters[_N_HOPS] % len(summaries)
        n_collected = counters[_N_COLLECTED]
        sums = summaries[slot]
        if n_collected == 0:
            sums[:] = 0.0
            sums[_PEAK] = -np.inf
        for p in range(n_long):
            hbo = values[i, 0, p]
            hbr = values[i, 1, p]
            short = shorts[p]
            if not usable[i, p] or (short >= 0 and not usable[i, short]):
                hbo = hbr = np.nan  # spoils this hop's sums, and so every window that holds them
            elif short >= 0:
                hbo -= scalp_share[0, p] * values[i, 0, short]
                hbr -= scalp_share[1, p] * values[i, 1, short]
            for c, value in enumerate((hbo, hbr, hbo + hbr)):
                k = c * n_long + p
                sums[_SUM, k] += value
                sums[_MOMENT, k] += n_collected * value
                sums[_SECOND_MOMENT, k] += n_collected * n_collected * value
                sums[_PEAK, k] = max(sums[_PEAK, k], -value if c == _HBR else value)
        counters[_N_COLLECTED] += 1
        if counters[_N_COLLECTED] == hop:
            _window_features(summaries, slot, hop, window_hops, lag_hops, sfreq, features[row])
            times[row] = timestamps[i]
            flags[row] = counters[_UNTRUSTED_FLAG] if counters[_N_UNTRUSTED] > 0 else 0
            counters[_N_UNTRUSTED] = max(counters[_N_UNTRUSTED] - 1, 0)
            counters[_N_COLLECTED] = 0
            counters[_N_HOPS] += 1
            row += 1
