"""The kernel from a stream's optical channels to band-passed HbO and HbR."""

import math
from typing import NamedTuple

import numpy as np

from decoders.filters import filter_rows, side_by_side
from decoders.hops import HUGE, gap_seconds
from decoders.jit import kernel

_FLAT_SECONDS = 2.0
_OUTAGE_SECONDS = 1.0
_OFFSET, _HELD, _LAST, _RUN = range(4)


class Haemoglobin(NamedTuple):
    values: np.ndarray  # (n_samples, 2, n_pairs) HbO and HbR in µM
    usable: np.ndarray  # (n_samples, n_pairs)
    restarts: np.ndarray  # (n_samples,) where the stamps jumped and the filters were started again


class HaemoglobinStream:
    """Raw light to optical density to haemoglobin to band-pass, sample by sample.

    A pair is unusable, at every wavelength, while any of its values is non-finite, frozen or (for raw
    light) not above zero. Its last good value is held meanwhile, so the filters stay clean.
    """

    def __init__(self, columns: np.ndarray, unmix: np.ndarray, raw_light: bool, sos: np.ndarray, sfreq: float):
        """``columns`` (n_pairs, n_inputs) index the stream; ``unmix`` is (n_pairs, 2, n_inputs)."""
        self._n_pairs = len(columns)
        self._previous = np.array([np.nan])
        self._arguments = (
            np.ascontiguousarray(columns, np.int64),
            np.ascontiguousarray(unmix),
            raw_light,
            side_by_side(sos[None], 2 * self._n_pairs),
            gap_seconds("fnirs", sfreq),
            max(round(_FLAT_SECONDS * sfreq), 5),
            max(_OUTAGE_SECONDS * sfreq, 2.0),
            self._previous,
            np.zeros((4, *columns.shape)),
            np.full(self._n_pairs, np.inf),
            np.zeros((len(sos), 2, 2 * self._n_pairs)),
        )

    def process(self, samples: np.ndarray, stamps: np.ndarray) -> Haemoglobin:
        n = len(stamps)
        rows = np.empty((n, 2 * self._n_pairs))
        usable, restarts = np.empty((n, self._n_pairs), np.bool_), np.empty(n, np.bool_)
        _convert(samples, stamps, rows, usable, restarts, *self._arguments)
        return Haemoglobin(rows.reshape(n, 2, self._n_pairs), usable, restarts)

    def interrupt(self) -> None:
        self._previous[0] = -np.inf


@kernel
def _convert(
    samples: np.ndarray,
    stamps: np.ndarray,
    rows: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    columns: np.ndarray,
    unmix: np.ndarray,
    raw_light: bool,
    sos: np.ndarray,
    gap: float,
    flat: int,
    outage: float,
    previous: np.ndarray,
    inputs: np.ndarray,
    down_for: np.ndarray,
    state: np.ndarray,
) -> None:
    n_pairs, n_inputs = columns.shape
    for i in range(len(stamps)):
        restarts[i] = abs(stamps[i] - previous[0]) > gap
        previous[0] = stamps[i]
        if restarts[i]:
            inputs[:] = 0.0
            down_for[:] = np.inf
            state[:] = 0.0
        for p in range(n_pairs):
            good = True
            for w in range(n_inputs):
                value = np.float64(samples[i, columns[p, w]])
                inputs[_RUN, p, w] = inputs[_RUN, p, w] + 1 if value == inputs[_LAST, p, w] else 1
                inputs[_LAST, p, w] = value
                if not abs(value) < HUGE or (raw_light and value <= 0) or inputs[_RUN, p, w] >= flat:
                    good = False
            hbo = hbr = 0.0
            for w in range(n_inputs):
                if good:
                    level = -math.log(inputs[_LAST, p, w]) if raw_light else inputs[_LAST, p, w]
                    if down_for[p] >= outage:  # the first value, or a refitted optode: join without a step
                        inputs[_OFFSET, p, w] = level - inputs[_HELD, p, w]
                    inputs[_HELD, p, w] = level - inputs[_OFFSET, p, w]
                hbo += unmix[p, 0, w] * inputs[_HELD, p, w]
                hbr += unmix[p, 1, w] * inputs[_HELD, p, w]
            down_for[p] = 0.0 if good else down_for[p] + 1
            rows[i, p], rows[i, n_pairs + p], usable[i, p] = hbo, hbr, good
        filter_rows(sos, state, rows[i : i + 1])
