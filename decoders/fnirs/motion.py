"""Causal correction of motion in fNIRS: a jolt is cut out, and what follows is joined on without a step.

The studies' targeted PCA and wavelets need the future. Here a pair that leaps from its recent level is held at its
mean over the last second. Once it has been calm for two, its mean over the second of them is set equal to that.
"""

import numpy as np

from decoders.kernels.jit import kernel

_LEAP = 10.0  # times the usual distance from the recent level, which the pulse and the noise make
_RECENT, _USUAL = 0.3, 30.0  # seconds
_LONGEST = 8.0  # seconds of holding, after which the pair is unusable until it is calm

_LEVEL, _SIZE, _MEAN, _SUM, _OFFSET = range(5)  # per input
_N_SEEN, _TO_HOLD, _HELD_FOR = range(3)  # per pair, in samples


class MotionCorrection:
    def __init__(self, shape: tuple[int, ...], n_watched: int, sfreq: float) -> None:
        """``shape`` is (n_pairs, n_inputs). A leap counts in the first ``n_watched`` inputs, and holds them all."""
        self._arguments = (n_watched, float(sfreq), np.zeros((5, *shape)), np.zeros((3, shape[0]), np.int64))

    def apply(self, levels: np.ndarray, usable: np.ndarray, restarts: np.ndarray) -> None:
        """Correct ``levels`` (n_samples, n_pairs, n_inputs) and ``usable`` (n_samples, n_pairs) in place."""
        _correct(levels, usable, restarts, *self._arguments)


@kernel
def _correct(
    levels: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    n_watched: int,
    sfreq: float,
    inputs: np.ndarray,
    pairs: np.ndarray,
) -> None:
    second = max(round(sfreq), 1)
    for i in range(len(levels)):
        if restarts[i]:
            inputs[:] = 0.0
            pairs[:] = 0
        for p in range(levels.shape[1]):
            pairs[_N_SEEN, p] += usable[i, p]
            for w in range(n_watched if usable[i, p] else 0):
                away, most = levels[i, p, w] - inputs[_LEVEL, p, w], _LEAP * inputs[_SIZE, p, w]
                inputs[_LEVEL, p, w] += away / (1 + _RECENT * sfreq)
                if abs(away) > most > 0 and pairs[_N_SEEN, p] > 5 * second:
                    pairs[_TO_HOLD, p], away = 2 * second, most
                inputs[_SIZE, p, w] += (abs(away) - inputs[_SIZE, p, w]) / min(pairs[_N_SEEN, p], _USUAL * sfreq)
            to_hold = pairs[_TO_HOLD, p]
            for w in range(levels.shape[2]):
                if to_hold:
                    inputs[_SUM, p, w] = inputs[_SUM, p, w] + levels[i, p, w] if to_hold <= second else 0.0
                    inputs[_OFFSET, p, w] = inputs[_SUM, p, w] / second - inputs[_MEAN, p, w]
                    levels[i, p, w] = inputs[_MEAN, p, w]
                else:
                    levels[i, p, w] -= inputs[_OFFSET, p, w]
                    inputs[_MEAN, p, w] += (levels[i, p, w] - inputs[_MEAN, p, w]) / second
            pairs[_TO_HOLD, p] = max(to_hold - 1, 0)
            pairs[_HELD_FOR, p] = pairs[_HELD_FOR, p] + 1 if to_hold else 0
            usable[i, p] &= pairs[_HELD_FOR, p] <= _LONGEST * sfreq
