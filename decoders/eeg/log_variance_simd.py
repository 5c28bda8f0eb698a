"""The SIMD kernel of the log-variance front end. ``NumpyStep`` in ``log_variance.py`` is its specification."""

import math

import numpy as np

from decoders.core.hops import Hops
from decoders.eeg.preprocess import Preprocessor, collect_hop, filter_hop
from decoders.kernels.fallback import Step
from decoders.kernels.jit import kernel
from decoders.kernels.linalg import multiply


def simd_step(preprocessor: Preprocessor, window_hops: int, n_features: int) -> Step:
    """A function that does what ``NumpyStep`` does, with the compiled kernel."""
    state = (np.zeros((window_hops, n_features)), *preprocessor.kernel_arguments)

    def step(samples: np.ndarray, timestamps: np.ndarray, hops: Hops) -> None:
        _advance(samples, timestamps, *hops, *state)

    return step


@kernel
def _advance(
    samples: np.ndarray,
    timestamps: np.ndarray,
    features: np.ndarray,
    times: np.ndarray,
    flags: np.ndarray,
    squares: np.ndarray,
    # The preprocessor's state:
    picks: np.ndarray,
    counters: np.ndarray,
    channel_state: np.ndarray,
    collected: np.ndarray,
    weights: np.ndarray,
    projected: np.ndarray,
    n_projected: int,
    sos: np.ndarray,
    filter_state: np.ndarray,
    hop_flags: np.ndarray,
    components: np.ndarray,
) -> None:
    """Fill in a row of ``features``, ``times`` and ``flags`` for each hop that ``samples`` complete."""
    hop, n_components = components.shape
    window_hops = len(squares)
    last = np.int64(-1)
    for row in range(len(times) + 1):
        last = collect_hop(
            samples, timestamps, last + 1, hop, window_hops, picks, counters, channel_state, collected, filter_state
        )
        if last < 0:
            return
        multiply(collected, weights, projected, np.bool_(False))
        slot, window_flags = filter_hop(projected, n_projected, sos, filter_state, counters, hop_flags, components)
        for k in range(n_components):
            squares[slot, k] = features[row, k] = 0.0
        for t in range(hop):
            for k in range(n_components):
                squares[slot, k] += components[t, k] * components[t, k]
        for h in range(window_hops):
            for k in range(n_components):
                features[row, k] += squares[h, k]
        for k in range(n_components):
            features[row, k] = math.log(max(features[row, k] / (hop * window_hops), 1e-300))
        times[row] = timestamps[last]
        flags[row] = window_flags
