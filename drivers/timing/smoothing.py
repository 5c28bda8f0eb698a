"""Causal smoothing of time stamps that were taken on arrival.

A sample can be stamped late but not early, so the line that is followed runs under the stamps: through the
earliest of each block of a few seconds, with the gains of a least-squares fit over the latest blocks. Even
stamps pass unchanged, and so does a jump, which the engine has to see. The result ignores chunking.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from drivers.core.stream_kinds import timing_of
from drivers.timing.limits import longest_step

_EVEN = 2e-4  # seconds by which the steps of an even stream may differ
_MEMORY = 60  # blocks
_LONGEST_BURST = 3.0
_STAMP, _OUT, _LINE, _PERIOD, _STEP, _SQUEEZE, _UNEVEN, _FILL, _LEAST, _AGE, _SPAN, _N_BLOCKS, _MISSED = range(13)


class Smoother:
    def __init__(self, kind: str, sfreq: float) -> None:
        state = np.zeros(13)
        state[[_STAMP, _PERIOD]] = np.nan, 1 / sfreq
        block = max(round(timing_of(kind).smoothing_seconds * sfreq), 8)
        self._arguments = (state, 1 / sfreq, block, longest_step(kind, sfreq))
        self(np.empty(0))  # compiles now, and not at the first sample

    def __call__(self, timestamps: np.ndarray, offsets: np.ndarray | None = None) -> np.ndarray:
        """The next ``timestamps`` (n_samples,), smoothed. Their share ``offsets``, a clock's correction, is not."""
        times = np.array(timestamps, np.float64)
        _smooth(times, np.zeros(len(times)) if offsets is None else offsets, False, *self._arguments)
        return times

    def shift(self, timestamps: np.ndarray, offsets: np.ndarray) -> None:
        """The same in place, for a sender's ``timestamps`` to which the ``offsets`` are still to be added."""
        _smooth(timestamps, offsets, True, *self._arguments)


def _kernel(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:  # neither the install nor the user's home can hold a cache
        return njit(nogil=True)(function)


@_kernel
def _refit(state: np.ndarray, nominal: float, tolerance: float) -> None:
    """Move the line towards the earliest stamp of the block that has just ended."""
    error, n = state[_LEAST], min(state[_N_BLOCKS] + 1, _MEMORY)
    missed = n > 2 and abs(error) > tolerance
    if missed and state[_MISSED]:  # twice in a row: the rate has changed
        n = 2
    if n == 1 or (missed and n > 2):  # once: samples were lost, or the delay has changed
        state[_LINE] += error
    else:
        span = max(state[_SPAN] - state[_AGE], state[_FILL] / 2)
        period = min(max(state[_PERIOD] + 6 / (n * (n + 1)) * error / span, nominal / 2), nominal * 2)
        state[_LINE] += 2 * (2 * n - 1) / (n * (n + 1)) * error + (period - state[_PERIOD]) * state[_AGE]
        state[_PERIOD] = period
    state[_N_BLOCKS], state[_MISSED], state[_SPAN], state[_FILL] = n, missed, state[_AGE], 0
    state[_UNEVEN] = max(state[_UNEVEN] - 1, 0)


@_kernel
def _smooth(
    timestamps: np.ndarray, offsets: np.ndarray, adds: bool, state: np.ndarray, nominal: float, block: int, gap: float
) -> None:
    tolerance = max(0.02, nominal / 2)
    for i in range(len(timestamps)):
        if adds:  # and taken off again, so that it is rounded as in a recording
            timestamps[i] += offsets[i]
        timestamp, period = timestamps[i] - offsets[i], state[_PERIOD]
        step = timestamp - state[_STAMP]
        state[_STAMP] = timestamp
        # Stamps that were squeezed together in a burst have earned the hole that follows it.
        if not -gap <= step <= gap + state[_SQUEEZE]:
            state[_OUT] = state[_LINE] = timestamp
            state[_STEP] = math.nan
            state[_SQUEEZE] = state[_FILL] = state[_N_BLOCKS] = state[_MISSED] = 0
            continue
        state[_SQUEEZE] = min(max(state[_SQUEEZE] + 0.95 * period - step, 0.0), _LONGEST_BURST)
        if step < state[_STEP] - _EVEN or step < nominal / 4:
            state[_UNEVEN] = _MEMORY
        if state[_UNEVEN] == 0 and step > state[_STEP] + _EVEN:  # in an even stream, a long step is a loss
            state[_LINE] += step
        else:
            state[_LINE] += period
            state[_STEP] = step
        if state[_N_BLOCKS] == 0:
            state[_LINE] = min(state[_LINE], timestamp)
        state[_AGE] += 1
        state[_SPAN] += 1
        if state[_FILL] == 0 or timestamp - state[_LINE] <= state[_LEAST]:
            state[_LEAST], state[_AGE] = timestamp - state[_LINE], 0
        state[_FILL] += 1
        if state[_UNEVEN] > 0:
            state[_OUT] = min(max(min(state[_LINE], timestamp + tolerance), state[_OUT]), state[_OUT] + 0.9 * gap)
            timestamps[i] += state[_OUT] - timestamp
        else:
            state[_OUT] = timestamp
        if state[_FILL] == block:
            _refit(state, nominal, tolerance)
