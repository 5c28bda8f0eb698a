"""Watching the light of each fNIRS pair, to find those that go dark and to keep their steps out of the filters.

Levels are natural logs of intensity, so their differences are ratios. A pair's noise is the mean change of its level
from one sample to the next. Blood moves a level by a few hundredths, and ordinary motion by a few tenths.
"""

import math
from typing import NamedTuple

import numpy as np

from decoders.core.hops import HUGE, gap_seconds
from decoders.fnirs.haemoglobin import flat_samples
from decoders.kernels.jit import kernel

# Why a pair cannot be used. 0 is a pair that works.
DARK = 1
NOISY = 2
FLAT = 3
NON_FINITE = 4
FAULT_NAMES = {DARK: "dark", NOISY: "noisy", FLAT: "flat", NON_FINITE: "non-finite"}

_JUMP = math.log(3)  # from the recent level, beyond which a change is neither blood nor ordinary motion
_JUMP_NOISES = 6.0  # a single sample also has to be so many times its pair's noise away
_BRIDGE_SECONDS = 0.4  # a jump that is over by then is replaced with the sample before it
_FADE = 0.15  # a steady fall by so much more than the other pairs' is an optode that comes off
_LEAST_FADE_STEP = 0.01  # each second
_STEADY = 0.03  # the most that the level of a pair which is taken back has moved in its last seconds
_N_STEADY = 3  # seconds
_N_KEPT = 4  # seconds whose levels are remembered
_RECENT_SECONDS = 10.0
_NOISE_SECONDS = 30.0
_SETTLED_SECONDS = 300.0

# A pair is dark if it has so much less light than it has had in this run, than in training, or than its like.
# In the public recordings, a good pair has up to 11 times less on another day, and 15 times less than its like.
_BELOW_SETTLED = math.log(10)
_BELOW_TRAINING = math.log(20)
_BELOW_PEERS = math.log(30)
# A pair is dark too if it is dim and noisy. Against another day or other pairs, it has to be very much so.
_DIM = math.log(3)
_VERY_DIM = math.log(10)
_HIGH_NOISE = 0.1
_VERY_HIGH_NOISE = 0.2
_NOISIER = 4.0  # times its usual noise, where that is known
_MARGIN = 1.25  # a dark pair has to clear each limit by this factor to be taken back
_MOST_DENSITY_STEP = 0.1  # the median over all pairs is at most 0.03 in the public recordings
_SAME_DISTANCE = 1.25  # pairs whose distances are within this factor are alike
_FAR_BELOW = math.log(30)  # levels so far under the upper quartile take no part in the common level

# The planes of `inputs` (4, n_pairs, n_inputs).
_LATEST = 0  # raw value
_N_REPEATS = 1  # of that value, in a row
_GOOD = 2  # the latest raw value that was valid and no jump
_LEVEL = 3  # of the latest sample that was measured; NaN if there is none

# The planes of `sums` (3, n_pairs, n_wavelengths), over the current second.
_SUM_OF_LEVELS = 0
_SUM_OF_STEPS = 1
_N_LEVELS = 2


class Screened(NamedTuple):
    """A chunk of the pairs' inputs, as the filters may have them."""

    values: np.ndarray  # (n_samples, n_pairs, n_inputs); NaN for a pair that is out
    faults: np.ndarray  # (n_samples, n_pairs) a key of FAULT_NAMES, or 0
    losses: list[tuple[int, np.ndarray]]  # each sample from which some pairs are out, and the mask (n_pairs,) of those


def level_and_noise(values: np.ndarray, raw_light: bool) -> np.ndarray:
    """The mean level and the noise (2, ...) of valid intensities or optical densities (n_samples, ...)."""
    levels = np.log(values) if raw_light else -values
    return np.array([levels.mean(axis=0), np.abs(np.diff(levels, axis=0)).mean(axis=0)])


def is_natural_density(densities: np.ndarray) -> bool:
    """Whether ``densities`` (n_samples, ...) can be logs of light. On a larger scale, blood looks like a jump."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(densities, axis=0))
    steps = steps[np.isfinite(steps)]
    return not len(steps) or bool(np.median(steps) < _MOST_DENSITY_STEP)


def _peer_groups(unmix: np.ndarray) -> np.ndarray:
    """A number (n_pairs,) that pairs of about the same distance share. Unmixing weights are inverse to distance."""
    nearness = np.linalg.norm(unmix, axis=(1, 2))
    groups = np.zeros(len(unmix), np.int64)
    first = np.argmin(nearness)
    for pair in np.argsort(nearness, kind="stable"):
        if nearness[pair] > _SAME_DISTANCE * nearness[first]:
            first = pair
        groups[pair] = first
    return groups


class LightMonitor:
    """Decides which pairs have too little light. Its output does not depend on how the samples are cut into chunks.

    A pair goes out when its level jumps, fades, or is dark. It is taken back once it is steady and not dark. Jumps are
    found sample by sample, and the rest is judged once a second.

    Args:
        unmix: The pairs' matrices (n_pairs, 2, n_inputs), which tell their distances.
        n_wavelengths: How many of a pair's first inputs measure light. With 0, only invalid values are found.
        raw_light: Whether those are intensities, and not optical densities.
        sfreq: The sampling rate in Hz.
        usual: Each pair's level and noise in training (2, n_pairs, n_wavelengths), if they are known.
    """

    def __init__(
        self, unmix: np.ndarray, n_wavelengths: int, raw_light: bool, sfreq: float, usual: np.ndarray | None = None
    ) -> None:
        n_pairs, _, n_inputs = unmix.shape
        shape = (n_pairs, n_wavelengths)
        self._usual = usual
        self._second = max(round(sfreq), 1)  # samples
        self._n_pending = 0  # of the current second
        self._groups = _peer_groups(unmix)
        self._one_group = np.zeros(n_pairs, np.int64)
        self._has_peers = (np.bincount(self._groups)[self._groups] > 1)[:, None]
        self._scratch = np.empty(n_pairs)
        self._out = np.zeros(n_pairs, np.int8)  # the fault of each pair that is out
        self._seconds_out = np.zeros(n_pairs, np.int64)
        self._levels = np.full((_N_KEPT, *shape), np.nan)  # by second, newest first
        self._noises = np.full((_N_KEPT, *shape), np.nan)
        # These three follow a pair while it is in.
        self._recent = np.full(shape, np.nan)
        self._settled = np.full(shape, np.nan)
        self._noise = np.zeros(shape)
        self._n_seconds = np.zeros((n_pairs, 1))  # that went into the noise
        self._is_after_gap = False
        self._inputs = np.full((4, n_pairs, n_inputs), np.nan)
        self._sums = np.zeros((3, *shape))
        self._n_jumped = np.zeros(n_pairs, np.int64)
        self._latest_timestamp = np.array([np.nan])
        self._arguments = (
            raw_light,
            gap_seconds("fnirs", sfreq),
            flat_samples(sfreq),
            max(round(_BRIDGE_SECONDS * sfreq), 1),  # bridge_samples
            self._latest_timestamp,
            self._recent,
            self._noise,
            self._out,
            self._n_jumped,
            self._inputs,
            self._sums,
        )
        self._common(self._recent, self._groups)  # compiled now, and not a second into the stream

    def process(self, values: np.ndarray, timestamps: np.ndarray) -> Screened:
        """Screen the next ``values`` (n_samples, n_pairs, n_inputs), which are float64 and are changed in place."""
        faults = np.empty(values.shape[:2], np.int8)
        losses = []
        start = 0
        while True:
            stop = min(start + self._second - self._n_pending, len(values))
            was_in = self._out == 0
            n_done, is_gap, has_jumped = _screen(
                values[start:stop], timestamps[start:stop], faults[start:stop], *self._arguments
            )
            start += n_done
            self._n_pending += n_done
            is_second_over = self._n_pending == self._second
            if is_gap:
                self._forget_levels()
            elif is_second_over and self._recent.size:
                self._judge()
            if is_gap or is_second_over:
                self._n_pending = 0
                self._sums[:] = 0.0
            if has_jumped or is_second_over:
                lost = was_in & (self._out != 0)
                if lost.any():
                    losses.append((start, lost))
            if start == len(values):
                return Screened(values, faults, losses)

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._latest_timestamp[0] = -np.inf

    def _forget_levels(self) -> None:
        """Start again after a gap, in which the device may have set its gains anew. Pairs that are out stay out."""
        self._latest_timestamp[0] = np.nan
        self._inputs[:] = np.nan
        self._levels[:] = np.nan
        self._noises[:] = np.nan
        self._recent[:] = np.nan
        self._n_jumped[:] = 0
        self._is_after_gap = True

    def _common(self, levels: np.ndarray, groups: np.ndarray) -> np.ndarray:
        common = np.empty(levels.shape)
        _common_level(levels, groups, self._scratch, common)
        return common

    def _judge(self) -> None:
        """Take pairs out and back, by the second that has just ended."""
        counts = self._sums[_N_LEVELS]
        counts = np.where(counts > 0, counts, np.nan)
        level = self._sums[_SUM_OF_LEVELS] / counts
        noise = self._sums[_SUM_OF_STEPS] / counts
        self._levels[1:] = self._levels[:-1]
        self._levels[0] = level
        self._noises[1:] = self._noises[:-1]
        self._noises[0] = noise
        was_out = self._out != 0
        if self._is_after_gap:
            self._settled += self._common(level - self._settled, self._one_group)
            self._settled[~was_out] = np.nan
            self._is_after_gap = False

        peers_level = self._common(level, self._groups)
        expected = peers_level
        if self._usual is not None:
            expected = self._usual[0] + self._common(level - self._usual[0], self._one_group)
        is_dark = self._is_dark(level, peers_level, expected, was_out)
        fall = self._recent - level
        limit = _JUMP + 2 * self._noise
        has_fallen = ((fall > limit) | self._is_fading(fall)).any(axis=1)
        has_risen = (fall < -limit).any(axis=1)
        self._out[~was_out & has_risen] = NOISY
        self._out[is_dark | (~was_out & has_fallen)] = DARK
        if is_dark.any():  # a pair that has never had light stays out if the others go dark too
            np.copyto(self._settled, expected - _DIM, where=is_dark[:, None] & np.isnan(self._settled))

        self._seconds_out = np.where(was_out, self._seconds_out + 1, 0)
        if was_out.any():
            is_back = (self._seconds_out > _N_STEADY) & ~is_dark & self._is_steady()
            # Light beyond what is expected may be the room's. The pair must not seem dark once that is gone.
            was_dark = is_back & (self._out == DARK)
            self._settled[was_dark] = np.fmax(self._settled, np.minimum(level, expected))[was_dark]
            self._recent[is_back] = level[is_back]
            self._out[is_back] = 0
        self._follow(level, noise)

    def _is_dark(
        self, level: np.ndarray, peers_level: np.ndarray, expected: np.ndarray, was_out: np.ndarray
    ) -> np.ndarray:
        """Which pairs (n_pairs,) have far too little light at some wavelength, or too little and much more noise."""
        margin = np.where(was_out, _MARGIN, 1.0)[:, None]
        level = level - np.log(margin)
        below_settled = self._settled - level
        below_peers = peers_level - level
        is_dark = below_settled > _BELOW_SETTLED
        noise = self._noises[:2].min(axis=0) * margin**2  # a jolt raises that of one second
        is_dark |= (noise > np.maximum(_NOISIER * self._noise, _HIGH_NOISE)) & (below_settled > _DIM)
        if self._usual is None:
            is_dark |= below_peers > _BELOW_PEERS
            is_dark |= (noise > _VERY_HIGH_NOISE) & (below_peers > _VERY_DIM)
        else:
            usual_level, usual_noise = self._usual
            # A pair that is as bright as its like has merely been very bright in training, or on another head.
            is_dark |= (expected - level > _BELOW_TRAINING) & ((below_peers > _DIM) | ~self._has_peers)
            is_dim = np.maximum(expected, usual_level) - level > _VERY_DIM
            is_dark |= (noise > np.maximum(_NOISIER * usual_noise, _VERY_HIGH_NOISE)) & is_dim
        return np.asarray(is_dark.any(axis=1))

    def _is_fading(self, fall: np.ndarray) -> np.ndarray:
        """Where (n_pairs, n_wavelengths) the light has fallen in each of the last seconds, and not in one step."""
        is_far = fall > _FADE + 2 * self._noise
        if not is_far.any():
            return is_far
        is_alone = fall + self._common(-fall, self._one_group) > _FADE
        steps = np.diff(self._levels, axis=0)
        is_gradual = (steps > _LEAST_FADE_STEP).all(axis=0) & (steps.max(axis=0) < 0.7 * steps.sum(axis=0))
        return np.asarray(is_far & is_alone & is_gradual)

    def _is_steady(self) -> np.ndarray:
        """Which pairs (n_pairs,) have kept their level in the last seconds, as far as their noise lets one tell."""
        noise = self._noises[:_N_STEADY].min(axis=0)
        limit = _STEADY + 2 * noise / math.sqrt(self._second)
        return np.asarray((np.ptp(self._levels[:_N_STEADY], axis=0) < limit).all(axis=1))

    def _follow(self, level: np.ndarray, noise: np.ndarray) -> None:
        """Move the running means of the pairs that are in."""
        is_in = (self._out == 0)[:, None] & ~np.isnan(level[:, :1])
        self._n_seconds += is_in
        for mean, seconds in ((self._recent, _RECENT_SECONDS), (self._settled, _SETTLED_SECONDS)):
            moved = np.where(np.isnan(mean), level, mean + (level - mean) / seconds)
            np.copyto(mean, moved, where=is_in)
        moved = self._noise + (noise - self._noise) / np.minimum(np.maximum(self._n_seconds, 1), _NOISE_SECONDS)
        np.copyto(self._noise, moved, where=is_in)


@kernel
def _common_level(levels: np.ndarray, groups: np.ndarray, scratch: np.ndarray, common: np.ndarray) -> None:
    """Write the median of each pair's group into ``common``, by wavelength. It ignores NaN, and levels far below.

    ``groups`` (n_pairs,) holds, for each pair, the index of the one pair that stands for its group.
    """
    n_pairs, n_wavelengths = levels.shape
    for group in range(n_pairs):
        if groups[group] != group:
            continue
        for w in range(n_wavelengths):
            n_sorted = 0
            for p in range(n_pairs):
                if groups[p] == group and not np.isnan(levels[p, w]):
                    place = n_sorted
                    while place and scratch[place - 1] > levels[p, w]:
                        scratch[place] = scratch[place - 1]
                        place -= 1
                    scratch[place] = levels[p, w]
                    n_sorted += 1
            median = np.nan
            if n_sorted:
                lowest = 0
                while scratch[lowest] < scratch[3 * n_sorted // 4] - _FAR_BELOW:
                    lowest += 1
                median = scratch[(lowest + n_sorted - 1) // 2]
            for p in range(n_pairs):
                if groups[p] == group:
                    common[p, w] = median


@kernel
def _screen(
    values: np.ndarray,
    timestamps: np.ndarray,
    faults: np.ndarray,
    raw_light: bool,
    longest_step: float,
    n_flat: int,
    bridge_samples: int,
    latest_timestamp: np.ndarray,
    recent: np.ndarray,
    noise: np.ndarray,
    out: np.ndarray,
    n_jumped: np.ndarray,
    inputs: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, bool, bool]:
    """Fill in ``faults``, bridge or blank ``values``, and add their levels to ``sums``.

    It stops before a gap, and after a sample that takes a pair out. It returns the number of samples done, whether a
    gap follows, and whether a pair went out.
    """
    n_samples, n_pairs, n_inputs = values.shape
    n_wavelengths = recent.shape[1]
    for i in range(n_samples):
        if abs(timestamps[i] - latest_timestamp[0]) > longest_step:
            return i, True, False
        latest_timestamp[0] = timestamps[i]
        has_jumped = False
        for p in range(n_pairs):
            # Look for values that are no measurement.
            fault = 0
            for w in range(n_inputs):
                value = values[i, p, w]
                inputs[_N_REPEATS, p, w] = inputs[_N_REPEATS, p, w] + 1 if value == inputs[_LATEST, p, w] else 1
                inputs[_LATEST, p, w] = value
                if not abs(value) < HUGE:
                    fault = NON_FINITE
                elif raw_light and w < n_wavelengths and value <= 0:
                    fault = DARK
                elif inputs[_N_REPEATS, p, w] >= n_flat and not fault:
                    fault = FLAT

            # Measure the light, and look for a jump.
            jump = 0
            if not fault:
                for w in range(n_wavelengths):
                    level = math.log(values[i, p, w]) if raw_light else -values[i, p, w]
                    if not out[p] and abs(level - recent[p, w]) > max(_JUMP, _JUMP_NOISES * noise[p, w]):
                        jump = DARK if level < recent[p, w] or jump == DARK else NOISY
                n_jumped[p] = n_jumped[p] + 1 if jump else 0
            if not fault and not jump:
                for w in range(n_wavelengths):
                    level = math.log(values[i, p, w]) if raw_light else -values[i, p, w]
                    if not np.isnan(inputs[_LEVEL, p, w]):
                        sums[_SUM_OF_STEPS, p, w] += abs(level - inputs[_LEVEL, p, w])
                    sums[_SUM_OF_LEVELS, p, w] += level
                    sums[_N_LEVELS, p, w] += 1
                    inputs[_LEVEL, p, w] = level
            if jump and n_jumped[p] > bridge_samples:
                out[p] = jump
                has_jumped = True

            faults[i, p] = out[p] if out[p] else fault
            for w in range(n_inputs):
                if not fault and not jump:
                    inputs[_GOOD, p, w] = values[i, p, w]
                if out[p]:
                    values[i, p, w] = np.nan
                elif jump:
                    values[i, p, w] = inputs[_GOOD, p, w]
        if has_jumped:
            return i + 1, False, True
    return n_samples, False, False
