"""Checking the arguments of the functions on plain arrays."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bci.analysis.options import Span
from bci.errors import InputError

Found = dict[str, Any]

LEAST_TRIALS = 5
MOST_PERMUTATIONS = 20_000


def signals(values: Any, name: str, axes: str = "n_channels, n_times") -> np.ndarray:
    """As float64 in the shape ``axes``. One channel may come without its axis."""
    array, ndim = np.asarray(values, np.float64), axes.count(",") + 1
    array = np.expand_dims(array, -2) if array.ndim == ndim - 1 else array
    if array.ndim != ndim or not array.size:
        raise InputError(f"{name} must have the shape ({axes}), got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Fill or cut those samples first.")
    if not np.ptp(array, axis=-1).all():
        raise InputError(f"{name} has a flat channel. Leave it out.")
    return array


def require_length(seconds: float, least: float, what: str) -> None:
    if not seconds >= least:
        raise InputError(f"{what} needs {least:g} s of clean signal, and there are {seconds:.0f} s. Record for longer.")


def require_trials(count: int, of: str = "") -> None:
    if count < LEAST_TRIALS:
        raise InputError(
            f"Too few trials: {count}{of and f' of class {of!r}'} are clean and lie inside the recording, and "
            f"{LEAST_TRIALS} are needed. Record more, add files, or check the windows."
        )


def require_rate(sfreq: float, top: float, what: str = "EEG") -> None:
    if not sfreq >= 2.1 * top:
        raise InputError(f"{what} at {sfreq:g} Hz cannot hold rhythms up to {top:g} Hz. Record at a higher rate.")


def require_permutations(count: int, name: str = "permutations") -> None:
    if not 20 <= count <= MOST_PERMUTATIONS:
        raise InputError(f"--{name} must be from 20 to {MOST_PERMUTATIONS}, got {count}.")


def require_word(word: str, allowed: Collection[str], name: str) -> None:
    if word not in allowed:
        raise InputError(f"--{name} must be one of {', '.join(allowed)}; got {word[:40]!r}.")


def require_span(span: Sequence[float], within: Span, name: str, shortest: float) -> None:
    if not (within[0] - 1e-9 <= span[0] <= span[1] - shortest + 1e-9 and span[1] <= within[1] + 1e-9):
        raise InputError(
            f"--{name} must lie within {within[0]:g}:{within[1]:g} and span {shortest:g} or more, "
            f"got {span[0]:g}:{span[1]:g}."
        )


def inside(times: np.ndarray, span: Sequence[float]) -> np.ndarray:
    return np.asarray((times >= span[0] - 1e-9) & (times <= span[1] + 1e-9))


def standard(values: np.ndarray) -> np.ndarray:
    """To a mean of 0 and a variance of 1 along time; what does not vary becomes 0."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=-1, keepdims=True), 1e-300))


def robust_size(values: np.ndarray) -> np.ndarray:
    """The standard deviation along time, as the median absolute deviation estimates it."""
    return np.asarray(1.4826 * np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1))
