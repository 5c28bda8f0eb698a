"""Measuring every electrode at every hop. The kernel here only notices that something has changed."""

import math

import numpy as np

from decoders.core.hops import FLAT, OUT_OF_RANGE
from decoders.eeg.guard.covariance import CapCovariance
from decoders.eeg.guard.regression import Regression
from decoders.eeg.preprocess import FAULT, FIRST, N_REPEATS, Collector, collect_hop, end_hop
from decoders.kernels.jit import kernel

_WINDOW_SECONDS = 0.5  # over which powers are measured
_PROBATION_SECONDS = 2.0  # an electrode is taken back once it has been clean for as long as it failed, or for this long
_RECOVERED = 0.7  # the share of its limit that the residual has to be under meanwhile
_LEVEL_SECONDS = 10.0  # over which the cap's lasting level is averaged
_MEASURED_RATE = 60.0  # Hz: no more band-passed samples than this are needed for a power

# An electrode has lost its signal, although its values still change, if it has less than this share both of its own
# low power in training and of the median electrode's. The second spares one that was noisy then.
_QUIET = 0.05

# A jump from one sample to the next is seen at once, while the band-pass would show it only a hop later.
_LEAST_JUMP = 150.0  # µV
_TIMES_RECENT_STEPS = 5.0

# A channel's verdict on one hop is 0, a fault that the preprocessor knows, or one of these.
JUMPED = -1
NOISY = OUT_OF_RANGE

# The rows of `channels` (9, n_channels).
_USUAL_POWER = 0
_LIMIT = 1  # of the residual's power
_ROLE = 2
_VERDICT = 3
_N_CLEAN = 4  # hops in a row
_PREVIOUS = 5  # the last collected value of the hop before
_BEFORE = 6  # the last good value before the newest hop, as the stream had it
_N_FAILED = 7  # hops since it was last in use
_QUIET_POWER = 8

# The roles.
IN_USE = 0
SUSPECT = 1  # left out as noisy, until it recovers or shows a plainer fault
FAULTY = 2  # left out until it recovers
EXCLUDED = 3  # absent or dropped, whatever its signal

# The planes of `measures` (4, n_slots + 1, n_channels). A slot holds one hop, and the last row the whole window.
_POWER = 0
_RESIDUAL_POWER = 1
_LARGEST_STEP = 2
_SCRATCH = 3

# The items of `status`.
_N_HOPS = 0
_LEVEL = 1  # the cap's power over that in training, and at least 1
_LASTING_LEVEL = 2
_LEVEL_RATE = 3
_PROBATION_HOPS = 4
_PATIENCE = 5  # hops for which channels in use may go on failing without a stop; -1 stops at the next hop
_IS_OVERWHELMED = 6
_N_SINCE_START = 7  # hops since the start or a gap


class Watch:
    """The powers, residuals and faults of a stream's columns ``picks`` (n_channels,) over the last half second.

    Without a ``cap``, it finds only the faults that the preprocessor does.
    """

    def __init__(self, cap: CapCovariance | None, picks: np.ndarray, sfreq: float, hop: int) -> None:
        n_channels = len(picks)
        hop_seconds = hop / sfreq
        self._n_slots = max(round(_WINDOW_SECONDS / hop_seconds), 1)
        n_measured = math.ceil(hop / max(sfreq // _MEASURED_RATE, 1))
        self._collector = Collector(picks, sfreq, hop, 1)
        self._channels = np.zeros((9, n_channels))
        self.sos = cap.sos if cap else np.empty((0, 6))
        if cap:
            self._channels[_USUAL_POWER] = np.maximum(np.diag(cap.matrix), 1e-200)
            self._channels[_QUIET_POWER] = _QUIET * np.minimum(cap.low_powers, np.median(cap.low_powers))
        self._measures = np.zeros((4, self._n_slots + 1, n_channels))
        self._recent = np.zeros((self._n_slots, n_measured, n_channels))
        self._to_residuals = np.eye(n_channels if cap else 0)
        self._status = np.zeros(8)
        self._status[_LASTING_LEVEL] = 1.0
        self._status[_LEVEL_RATE] = min(hop_seconds / _LEVEL_SECONDS, 1.0)
        self._status[_PROBATION_HOPS] = math.ceil(_PROBATION_SECONDS / hop_seconds)
        self._arguments = (
            *self._collector.arrays,
            np.ascontiguousarray(self.sos),
            np.zeros((len(self.sos), 2, n_channels)),  # filter_state
            np.zeros((hop, n_channels)),  # filtered
            self._recent,
            self._to_residuals,
            self._measures,
            self._channels,
            self._status,
        )
        self.interrupt = self._collector.interrupt
        self.roles = self._channels[_ROLE]  # for the caller to set
        self.verdicts = self._channels[_VERDICT]  # on the newest hop
        self.values_before = self._channels[_BEFORE]

    def scan(self, samples: np.ndarray, timestamps: np.ndarray, start: int) -> int:
        """Take samples from ``start`` on, up to the end of the first hop that calls for a change of roles.

        Returns the index of that hop's last sample, or -1 if all samples were taken without one.
        """
        last: int = _scan(samples, timestamps, start, *self._arguments)
        return last

    @property
    def n_hops(self) -> int:
        """The number of hops so far."""
        return int(self._status[_N_HOPS])

    @property
    def level(self) -> float:
        """By how much the limits are raised, because the whole cap has more power than in training."""
        return float(self._status[_LEVEL])

    @property
    def lasting_level(self) -> float:
        """The cap's power in the last ten seconds or so, over that in training."""
        return float(self._status[_LASTING_LEVEL])

    @property
    def recent(self) -> np.ndarray:
        """The band-passed samples (n_samples, n_channels) that the powers are measured on."""
        return self._recent.reshape(-1, self._recent.shape[2])

    @property
    def has_recovered(self) -> np.ndarray:
        """Which channels (n_channels,) have been clean for long enough to be taken back."""
        probation = np.minimum(self._channels[_N_FAILED], self._status[_PROBATION_HOPS])
        return np.asarray(self._channels[_N_CLEAN] >= probation)

    def use(self, regression: Regression) -> None:
        """Measure the residuals of this regression from now on, and in the window so far."""
        self._to_residuals[:] = regression.to_residuals
        self._channels[_LIMIT] = regression.limits
        self._measures[_RESIDUAL_POWER, :-1] = ((self._recent @ regression.to_residuals) ** 2).mean(axis=1)

    def resume(self, *, is_overwhelmed: bool) -> None:
        """Go on after a stop. While too many channels fail, those in use cause a stop only once a window."""
        self._status[_IS_OVERWHELMED] = is_overwhelmed
        self._status[_PATIENCE] = self._n_slots if is_overwhelmed else 0

    def stop_at_next_hop(self) -> None:
        """Make the next hop a stop, whatever it holds."""
        self._status[_PATIENCE] = -1


@kernel
def _band_pass(sos: np.ndarray, state: np.ndarray, rows: np.ndarray) -> None:
    """Filter ``rows`` in place as ``filter_rows`` does, but twice as fast, since all channels share the ``sos``."""
    for section in range(len(sos)):
        b0, b1, b2, _, a1, a2 = sos[section]
        z0 = state[section, 0]
        z1 = state[section, 1]
        for t in range(len(rows)):
            row = rows[t]
            for c in range(len(row)):
                x = row[c]
                y = b0 * x + z0[c]
                z0[c] = b1 * x - a1 * y + z1[c]
                z1[c] = b2 * x - a2 * y
                row[c] = y


@kernel
def _project(sample: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Write ``sample @ matrix`` into ``out``, four terms at a time."""
    n = len(sample)
    out[:] = 0.0
    for j in range(0, n - 3, 4):
        x0 = sample[j]
        x1 = sample[j + 1]
        x2 = sample[j + 2]
        x3 = sample[j + 3]
        for c in range(n):
            out[c] += (x0 * matrix[j, c] + x1 * matrix[j + 1, c]) + (x2 * matrix[j + 2, c] + x3 * matrix[j + 3, c])
    for j in range(n - n % 4, n):
        for c in range(n):
            out[c] += sample[j] * matrix[j, c]


@kernel
def _measure_hop(
    collected: np.ndarray,
    sos: np.ndarray,
    filter_state: np.ndarray,
    filtered: np.ndarray,
    kept: np.ndarray,
    to_residuals: np.ndarray,
    measures: np.ndarray,
    slot: int,
    previous: np.ndarray,
) -> None:
    """Band-pass the ``collected`` hop, put some of its samples into ``kept``, and fill in a ``slot`` of measures."""
    hop, n_channels = filtered.shape
    for c in range(n_channels):
        largest_step = 0.0
        before = previous[c]
        for t in range(hop):
            value = collected[c, t]
            filtered[t, c] = value
            step = abs(value - before)
            largest_step = step if step > largest_step else largest_step
            before = value
        previous[c] = before
        measures[_LARGEST_STEP, slot, c] = largest_step
    _band_pass(sos, filter_state, filtered)

    powers = measures[_POWER, slot]
    residual_powers = measures[_RESIDUAL_POWER, slot]
    residuals = measures[_SCRATCH, 0]
    powers[:] = 0.0
    residual_powers[:] = 0.0
    share = 1 / len(kept)
    for row in range(len(kept)):
        sample = filtered[(row + 1) * hop // len(kept) - 1]
        _project(sample, to_residuals, residuals)
        for c in range(n_channels):
            kept[row, c] = sample[c]
            powers[c] += share * sample[c] * sample[c]
            residual_powers[c] += share * residuals[c] * residuals[c]


@kernel
def _sum_up_window(measures: np.ndarray, newest: int) -> None:
    """Put the window's mean powers, and the largest step before the ``newest`` slot, into the last row."""
    n_slots = measures.shape[1] - 1
    powers = measures[_POWER, n_slots]
    residual_powers = measures[_RESIDUAL_POWER, n_slots]
    steps = measures[_LARGEST_STEP, n_slots]
    powers[:] = 0.0
    residual_powers[:] = 0.0
    steps[:] = 0.0
    share = 1 / n_slots
    for slot in range(n_slots):
        for c in range(len(powers)):
            powers[c] += share * measures[_POWER, slot, c]
            residual_powers[c] += share * measures[_RESIDUAL_POWER, slot, c]
        if slot != newest:
            for c in range(len(powers)):
                steps[c] = max(steps[c], measures[_LARGEST_STEP, slot, c])


@kernel
def _update_level(powers: np.ndarray, channels: np.ndarray, status: np.ndarray, is_full: bool) -> float:
    """Work out how the power of the channels in use compares with training, and give how far it has fallen.

    The level is a harmonic mean, which noisy channels hardly raise. The fall is a mean of ratios that are capped at 1,
    which quiet channels hardly lower. It is 0 while the window is not full.
    """
    n_in_use = 0
    inverse_total = 0.0
    capped_total = 0.0
    for c in range(len(powers)):
        if channels[_ROLE, c] == IN_USE and channels[_USUAL_POWER, c] > 0:
            ratio = powers[c] / channels[_USUAL_POWER, c]
            n_in_use += 1
            inverse_total += 1 / min(max(ratio, 1e-6), 1e100)
            capped_total += min(ratio, 1.0)
    level = n_in_use / inverse_total if n_in_use else 1.0
    status[_LEVEL] = max(level, 1.0)
    if not (is_full and n_in_use):
        return 0.0
    lasting = status[_LASTING_LEVEL]
    status[_LASTING_LEVEL] += status[_LEVEL_RATE] * (min(max(level, lasting / 4), 4 * lasting) - lasting)
    return capped_total / n_in_use


@kernel
def _judge(
    channel_state: np.ndarray, measures: np.ndarray, slot: int, channels: np.ndarray, status: np.ndarray
) -> bool:
    """Give each channel its verdict on the newest hop, and tell whether any role should change."""
    n_slots = measures.shape[1] - 1
    powers = measures[_POWER, n_slots]
    is_full = status[_N_SINCE_START] > n_slots
    fall = _update_level(powers, channels, status, is_full)
    is_failing = False
    is_due = False
    for c in range(len(powers)):
        role = channels[_ROLE, c]
        limit = status[_LEVEL] * channels[_LIMIT, c]
        if role != IN_USE:
            limit *= _RECOVERED
        step = measures[_LARGEST_STEP, slot, c]
        largest_step = max(_LEAST_JUMP, _TIMES_RECENT_STEPS * measures[_LARGEST_STEP, n_slots, c])
        verdict = 0.0
        if channel_state[c, FAULT] > 0:
            verdict = channel_state[c, FAULT]
        elif powers[c] < fall * channels[_QUIET_POWER, c]:
            verdict = FLAT
        elif is_full and n_slots > 1 and step > largest_step:
            verdict = FLAT if channel_state[c, N_REPEATS] > 2 else JUMPED
        elif measures[_RESIDUAL_POWER, n_slots, c] > limit:
            verdict = NOISY
        channel_state[c, FAULT] = 0.0
        channels[_VERDICT, c] = verdict
        if role == IN_USE:
            channels[_N_CLEAN, c] = 0
            channels[_N_FAILED, c] = 1
            is_failing |= verdict != 0
        elif role != EXCLUDED and verdict:
            channels[_N_CLEAN, c] = 0
            channels[_N_FAILED, c] += 1
            is_due |= role == SUSPECT and verdict != JUMPED and verdict != NOISY
        elif role != EXCLUDED:
            channels[_N_CLEAN, c] += 1
            is_due |= channels[_N_CLEAN, c] >= min(channels[_N_FAILED, c], status[_PROBATION_HOPS])
    if is_due or status[_PATIENCE] < 0:
        return True
    if not is_failing:
        return bool(status[_IS_OVERWHELMED])
    status[_PATIENCE] -= 1
    return bool(status[_PATIENCE] < 0)


@kernel
def _scan(
    samples: np.ndarray,
    timestamps: np.ndarray,
    start: int,
    picks: np.ndarray,
    counters: np.ndarray,
    channel_state: np.ndarray,
    collected: np.ndarray,
    sos: np.ndarray,
    filter_state: np.ndarray,
    filtered: np.ndarray,
    recent: np.ndarray,
    to_residuals: np.ndarray,
    measures: np.ndarray,
    channels: np.ndarray,
    status: np.ndarray,
) -> int:
    previous = channels[_PREVIOUS]
    hop = len(filtered)
    one_hop = np.int64(1)
    last = start - 1
    while True:
        last = collect_hop(
            samples, timestamps, last + 1, hop, one_hop, picks, counters, channel_state, collected, filter_state
        )
        if last < 0:
            return -1
        if end_hop(counters):
            previous[:] = 0.0
            recent[:] = 0.0
            measures[:] = 0.0
            status[_N_SINCE_START] = 0
        slot = int(status[_N_HOPS]) % len(recent)
        status[_N_HOPS] += 1
        status[_N_SINCE_START] += 1
        for c in range(len(picks)):
            channels[_BEFORE, c] = channel_state[c, FIRST] + previous[c]
        if len(to_residuals):
            _measure_hop(collected, sos, filter_state, filtered, recent[slot], to_residuals, measures, slot, previous)
            _sum_up_window(measures, slot)
        if _judge(channel_state, measures, slot, channels, status):
            return last
