"""Causal correction of motion in fNIRS: a jolt is cut out, and what follows is joined on without a step.

The studies' targeted PCA and wavelets need the future. Here a pair that jumps from its recent level is held at its
mean over the last second. Once it has been calm for two seconds, it is shifted so that its mean over the second of
them equals the held value.
"""

import numpy as np

from decoders.kernels.jit import kernel

_JUMP = 10.0  # times the usual deviation from the recent level, which the pulse and the noise make
_RECENT_SECONDS = 0.3  # over which the recent level is averaged
_USUAL_SECONDS = 30.0  # over which the usual deviation is averaged
_MAX_HOLD_SECONDS = 8.0  # of holding, after which the pair is unusable until it is calm

# The planes of `inputs` (5, n_pairs, n_inputs).
_RECENT_LEVEL = 0
_USUAL_DEVIATION = 1
_MEAN = 2  # of the corrected signal over the last second; the value that is held
_CALM_SUM = 3  # of the signal over the last second of a hold
_OFFSET = 4  # that is subtracted after a hold

# The rows of `pairs` (3, n_pairs), in samples.
_N_SEEN, _TO_HOLD, _HELD_FOR = range(3)


class MotionCorrection:
    """Corrects the jolts in a stream of optical densities, chunk by chunk.

    ``shape`` is (n_pairs, n_inputs). A jump counts in a pair's first ``n_watched`` inputs, and holds them all.
    """

    def __init__(self, shape: tuple[int, ...], n_watched: int, sfreq: float) -> None:
        self._inputs = np.zeros((5, *shape))
        self._pairs = np.zeros((3, shape[0]), np.int64)
        self._arguments = (n_watched, float(sfreq), self._inputs, self._pairs)

    def apply(self, levels: np.ndarray, usable: np.ndarray, restarts: np.ndarray) -> None:
        """Correct ``levels`` (n_samples, n_pairs, n_inputs) and ``usable`` (n_samples, n_pairs) in place."""
        _correct(levels, usable, restarts, *self._arguments)

    def forget(self, pairs: np.ndarray) -> None:
        """Start the pairs in the mask ``pairs`` (n_pairs,) afresh."""
        self._inputs[:, pairs] = 0.0
        self._pairs[:, pairs] = 0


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
    second = max(round(sfreq), 1)  # in samples
    for i in range(len(levels)):
        if restarts[i]:
            inputs[:] = 0.0
            pairs[:] = 0
        for p in range(levels.shape[1]):
            # Look for a jump.
            if usable[i, p]:
                pairs[_N_SEEN, p] += 1
                n_averaged = min(pairs[_N_SEEN, p], _USUAL_SECONDS * sfreq)
                for w in range(n_watched):
                    deviation = levels[i, p, w] - inputs[_RECENT_LEVEL, p, w]
                    limit = _JUMP * inputs[_USUAL_DEVIATION, p, w]
                    inputs[_RECENT_LEVEL, p, w] += deviation / (1 + _RECENT_SECONDS * sfreq)
                    if abs(deviation) > limit > 0 and pairs[_N_SEEN, p] > 5 * second:
                        pairs[_TO_HOLD, p] = 2 * second
                        deviation = limit
                    inputs[_USUAL_DEVIATION, p, w] += (abs(deviation) - inputs[_USUAL_DEVIATION, p, w]) / n_averaged

            # Hold the pair, or shift it.
            to_hold = pairs[_TO_HOLD, p]
            for w in range(levels.shape[2]):
                if to_hold:
                    inputs[_CALM_SUM, p, w] = inputs[_CALM_SUM, p, w] + levels[i, p, w] if to_hold <= second else 0.0
                    inputs[_OFFSET, p, w] = inputs[_CALM_SUM, p, w] / second - inputs[_MEAN, p, w]
                    levels[i, p, w] = inputs[_MEAN, p, w]
                else:
                    levels[i, p, w] -= inputs[_OFFSET, p, w]
                    inputs[_MEAN, p, w] += (levels[i, p, w] - inputs[_MEAN, p, w]) / second
            pairs[_TO_HOLD, p] = max(to_hold - 1, 0)
            pairs[_HELD_FOR, p] = pairs[_HELD_FOR, p] + 1 if to_hold else 0
            usable[i, p] &= pairs[_HELD_FOR, p] <= _MAX_HOLD_SECONDS * sfreq
