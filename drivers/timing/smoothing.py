"""Causal smoothing of timestamps that were taken on arrival.

A sample can be stamped late but not early, so the line that is followed runs under the timestamps: through the
earliest of each block of a few seconds, with the gains of a least-squares fit over the latest blocks. Even timestamps
pass unchanged, and so does a jump, which the engine has to see. The result does not depend on chunking.

The arithmetic here must keep giving the same bits, on every platform: the times of a recording's decisions come from
it, and are compared exactly when the recording is verified. Do not reorder a sum or a product, and do not compile it
with ``fastmath``.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from drivers.core.stream_kinds import timing_of
from drivers.timing.limits import longest_step

_EVEN_SECONDS = 2e-4  # by how much the steps of an even stream may differ
_MEMORY_BLOCKS = 60
_LONGEST_BURST_SECONDS = 3.0

# The kernels keep their state in one array of floats. These are its indices; times are in seconds.
_LAST_INPUT = 0  # the latest timestamp, on the sender's clock
_LAST_OUTPUT = 1  # that timestamp once smoothed
_LINE = 2  # the line's value at the latest sample
_PERIOD = 3  # the line's slope, per sample
_LAST_STEP = 4  # the latest step between timestamps that was not a loss
_BURST_CREDIT = 5  # the time that a burst of closely spaced timestamps has left out
_UNEVEN_BLOCKS = 6  # for how many more blocks the stream counts as uneven, and is smoothed
_N_IN_BLOCK = 7  # samples so far in this block
_LEAST_DELAY = 8  # behind the line, of this block's earliest timestamp
_N_SINCE_EARLIEST = 9  # samples since that timestamp
_N_SINCE_PREVIOUS = 10  # samples since the previous block's earliest timestamp
_N_BLOCKS = 11  # in the fit
_MISSED = 12  # 1 if the previous block's earliest timestamp was far from the line
_STATE_SIZE = 13


class Smoother:
    """A callable that smooths one stream's timestamps, chunk after chunk."""

    def __init__(self, kind: str, sfreq: float) -> None:
        state = np.zeros(_STATE_SIZE)
        state[_LAST_INPUT] = np.nan
        state[_PERIOD] = 1 / sfreq
        block_size = max(round(timing_of(kind).smoothing_seconds * sfreq), 8)
        self._arguments = (state, 1 / sfreq, block_size, longest_step(kind, sfreq))
        self(np.empty(0))  # compiles now, and not at the first sample

    def __call__(self, timestamps: np.ndarray, offsets: np.ndarray | None = None) -> np.ndarray:
        """Return a smoothed copy of the next ``timestamps`` (n_samples,).

        ``offsets`` (n_samples,) are clock offsets that the timestamps already include. That part is not smoothed.
        """
        smoothed = np.array(timestamps, np.float64)
        if offsets is None:
            offsets = np.zeros(len(smoothed))
        _smooth(smoothed, offsets, False, *self._arguments)
        return smoothed

    def shift(self, timestamps: np.ndarray, offsets: np.ndarray) -> None:
        """Add the clock ``offsets`` to a sender's next ``timestamps``, and smooth them, both in place."""
        _smooth(timestamps, offsets, True, *self._arguments)


def _kernel(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:  # neither the install nor the user's home can hold a cache
        return njit(nogil=True)(function)


@_kernel
def _refit(state: np.ndarray, nominal_period: float, tolerance: float) -> None:
    """Move the line towards the earliest timestamp of the block that has just ended."""
    error = state[_LEAST_DELAY]
    n_blocks = min(state[_N_BLOCKS] + 1, _MEMORY_BLOCKS)
    has_missed = n_blocks > 2 and abs(error) > tolerance
    if has_missed and state[_MISSED]:  # twice in a row: the rate has changed, so the fit starts again
        n_blocks = 2
    if n_blocks == 1 or (has_missed and n_blocks > 2):  # once: samples were lost, or the delay has changed
        state[_LINE] += error
    else:
        # The gains with which one more point changes a least-squares line through evenly spaced points.
        slope_gain = 6 / (n_blocks * (n_blocks + 1))
        level_gain = 2 * (2 * n_blocks - 1) / (n_blocks * (n_blocks + 1))
        spacing = max(state[_N_SINCE_PREVIOUS] - state[_N_SINCE_EARLIEST], state[_N_IN_BLOCK] / 2)
        period = state[_PERIOD] + slope_gain * error / spacing
        period = min(max(period, nominal_period / 2), nominal_period * 2)
        state[_LINE] += level_gain * error + (period - state[_PERIOD]) * state[_N_SINCE_EARLIEST]
        state[_PERIOD] = period
    state[_N_BLOCKS] = n_blocks
    state[_MISSED] = has_missed
    state[_N_SINCE_PREVIOUS] = state[_N_SINCE_EARLIEST]
    state[_N_IN_BLOCK] = 0
    state[_UNEVEN_BLOCKS] = max(state[_UNEVEN_BLOCKS] - 1, 0)


@_kernel
def _smooth(
    timestamps: np.ndarray,
    offsets: np.ndarray,
    adds_offsets: bool,
    state: np.ndarray,
    nominal_period: float,
    block_size: int,
    gap: float,
) -> None:
    """Smooth ``timestamps`` in place. A step of over ``gap`` seconds is a jump, at which the line starts again."""
    tolerance = max(0.02, nominal_period / 2)
    for i in range(len(timestamps)):
        if adds_offsets:  # and subtracted again below, so that the timestamp is rounded as in a recording
            timestamps[i] += offsets[i]
        timestamp = timestamps[i] - offsets[i]
        period = state[_PERIOD]
        step = timestamp - state[_LAST_INPUT]  # NaN at the first sample
        state[_LAST_INPUT] = timestamp

        # The pause after a burst is no jump, as far as the burst's timestamps were squeezed together.
        if not -gap <= step <= gap + state[_BURST_CREDIT]:
            state[_LAST_OUTPUT] = timestamp
            state[_LINE] = timestamp
            state[_LAST_STEP] = math.nan
            state[_BURST_CREDIT] = 0
            state[_N_IN_BLOCK] = 0
            state[_N_BLOCKS] = 0
            state[_MISSED] = 0
            continue
        state[_BURST_CREDIT] = min(max(state[_BURST_CREDIT] + 0.95 * period - step, 0.0), _LONGEST_BURST_SECONDS)

        # Advance the line by one sample.
        if step < state[_LAST_STEP] - _EVEN_SECONDS or step < nominal_period / 4:
            state[_UNEVEN_BLOCKS] = _MEMORY_BLOCKS
        if state[_UNEVEN_BLOCKS] == 0 and step > state[_LAST_STEP] + _EVEN_SECONDS:
            state[_LINE] += step  # in an even stream, a long step is a loss
        else:
            state[_LINE] += period
            state[_LAST_STEP] = step
        if state[_N_BLOCKS] == 0:
            state[_LINE] = min(state[_LINE], timestamp)

        # Keep track of the block's earliest timestamp, relative to the line.
        state[_N_SINCE_EARLIEST] += 1
        state[_N_SINCE_PREVIOUS] += 1
        delay = timestamp - state[_LINE]
        if state[_N_IN_BLOCK] == 0 or delay <= state[_LEAST_DELAY]:
            state[_LEAST_DELAY] = delay
            state[_N_SINCE_EARLIEST] = 0
        state[_N_IN_BLOCK] += 1

        if state[_UNEVEN_BLOCKS] > 0:
            smoothed = min(state[_LINE], timestamp + tolerance)  # never much later than it was stamped
            smoothed = max(smoothed, state[_LAST_OUTPUT])  # never backwards
            smoothed = min(smoothed, state[_LAST_OUTPUT] + 0.9 * gap)  # never a step that looks like a gap
            state[_LAST_OUTPUT] = smoothed
            timestamps[i] += smoothed - timestamp
        else:
            state[_LAST_OUTPUT] = timestamp
        if state[_N_IN_BLOCK] == block_size:
            _refit(state, nominal_period, tolerance)
