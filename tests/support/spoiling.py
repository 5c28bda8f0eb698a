"""The ways in which an electrode fails, planted in an EEG stream."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from drivers.core.recording import Stream

# Each makes the spoilt values (n_samples,) from the good ones, in µV.
FAULTS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "flat": lambda values, rng: np.zeros_like(values),
    "nan": lambda values, rng: np.full_like(values, np.nan),
    "wild": lambda values, rng: 2000 * rng.standard_normal(len(values)),
    "noise": lambda values, rng: values + 80 * rng.standard_normal(len(values)),
    "dead": lambda values, rng: 0.5 * rng.standard_normal(len(values)),  # only the amplifier's own noise is left
}


def spoilt(
    stream: Stream, names: Sequence[str], fault: str, start: float, end: float = np.inf, seed: int = 0
) -> Stream:
    """A copy of the stream in which the channels ``names`` have the ``fault`` from ``start`` to ``end`` s into it."""
    rng = np.random.default_rng(seed)
    samples = np.array(stream.samples)
    seconds = stream.timestamps - stream.timestamps[0]
    during = (seconds >= start) & (seconds < end)
    for column, channel in enumerate(stream.info.channels):
        if channel.name in names:
            samples[during, column] = FAULTS[fault](samples[during, column], rng)
    return replace(stream, samples=samples)
