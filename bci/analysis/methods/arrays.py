"""Argument checks and small array operations that all the analyses share."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bci.analysis.options import Span
from bci.errors import InputError
from bci.spelling import option

Results = dict[str, Any]  # arrays and numbers by name

MIN_TRIALS = 5
MAX_PERMUTATIONS = 20_000
TINY = 1e-300  # the floor of a divisor, so that 0 / 0 gives 0


def as_signals(values: Any, name: str, axes: str = "n_channels, n_times") -> np.ndarray:
    """Convert the argument ``name`` to float64 with the given ``axes``, and refuse non-finite or flat channels.

    A single channel may come without its axis.
    """
    array = np.asarray(values, np.float64)
    ndim = axes.count(",") + 1
    if array.ndim == ndim - 1:
        array = np.expand_dims(array, -2)
    if array.ndim != ndim or not array.size:
        raise InputError(f"{name} must have the shape ({axes}), got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Fill or cut those samples first.")
    if not np.ptp(array, axis=-1).all():
        raise InputError(f"{name} has a flat channel. Leave it out.")
    return array


def require_length(seconds: float, minimum: float, what: str) -> None:
    """Refuse fewer than ``minimum`` seconds of clean signal. ``what`` needs them, and starts the message."""
    if not seconds >= minimum:
        raise InputError(
            f"{what} needs {minimum:g} s of clean signal, and there are {seconds:.0f} s. Record for longer."
        )


def require_trials(n_trials: int, class_name: str = "") -> None:
    """Refuse fewer than ``MIN_TRIALS`` usable trials."""
    if n_trials < MIN_TRIALS:
        of_class = f" of class {class_name!r}" if class_name else ""
        raise InputError(
            f"Too few trials: {n_trials}{of_class} are clean and lie inside the recording, and "
            f"{MIN_TRIALS} are needed. Record more, add files, or check the windows."
        )


def require_rate(sfreq: float, highest: float, what: str = "EEG") -> None:
    """Refuse a sampling rate that is too low for frequencies up to ``highest`` Hz, with 5 % to spare."""
    if not sfreq >= 2.1 * highest:
        raise InputError(f"{what} at {sfreq:g} Hz cannot hold rhythms up to {highest:g} Hz. Record at a higher rate.")


def require_permutations(count: int, name: str = "permutations") -> None:
    """Refuse too few or too many permutations or surrogates. ``name`` is the option's keyword."""
    if not 20 <= count <= MAX_PERMUTATIONS:
        raise InputError(f"{option(name)} must be from 20 to {MAX_PERMUTATIONS}, got {count}.")


def require_word(word: str, allowed: Collection[str], name: str) -> None:
    """Refuse a value that is not among the ``allowed``. ``name`` is the option's keyword."""
    if word not in allowed:
        raise InputError(f"{option(name)} must be one of {', '.join(allowed)}; got {word[:40]!r}.")


def require_span(span: Sequence[float], within: Span, name: str, shortest: float) -> None:
    """Refuse a (start, end) that leaves ``within`` or is under ``shortest``. ``name`` is the option's keyword."""
    if not (within[0] - 1e-9 <= span[0] <= span[1] - shortest + 1e-9 and span[1] <= within[1] + 1e-9):
        raise InputError(
            f"{option(name)} must lie within {within[0]:g}:{within[1]:g} and span {shortest:g} or more, "
            f"got {span[0]:g}:{span[1]:g}."
        )


def inside(values: np.ndarray, span: Sequence[float]) -> np.ndarray:
    """A mask of the times or frequencies that lie in ``span``, both ends included."""
    return np.asarray((values >= span[0] - 1e-9) & (values <= span[1] + 1e-9))


def zscore(values: np.ndarray) -> np.ndarray:
    """Standardise along the last axis to a mean of 0 and a variance of 1. A constant series becomes 0."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=-1, keepdims=True), TINY))


def robust_std(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis, estimated from the median absolute deviation."""
    deviations = np.abs(values - np.median(values, axis=-1, keepdims=True))
    return np.asarray(1.4826 * np.median(deviations, axis=-1))


def unit_columns(values: np.ndarray) -> np.ndarray:
    """Scale each column to a Euclidean norm of 1. A column of zeros stays as it is."""
    return np.asarray(values / np.maximum(np.linalg.norm(values, axis=0), TINY))
