"""The kernels from a stream's optical channels to band-passed HbO and HbR."""

import math
from typing import NamedTuple

import numpy as np

from decoders.core.hops import HUGE, gap_seconds
from decoders.fnirs.motion import MotionCorrection
from decoders.kernels.filters import filter_rows, side_by_side
from decoders.kernels.jit import kernel

_FLAT_SECONDS = 2.0
_OUTAGE_SECONDS = 1.0
_MOST_TURN = 60.0  # degrees a sample. In the dark, phase is random, and unwrapping it would make slow waves of that
_OFFSET, _HELD, _LAST, _RUN = range(4)


class Haemoglobin(NamedTuple):
    values: np.ndarray  # (n_samples, 2, n_pairs) HbO and HbR in µM
    usable: np.ndarray  # (n_samples, n_pairs)
    restarts: np.ndarray  # (n_samples,) where the stamps jumped and the filters were started again


class HaemoglobinStream:
    """Raw light to optical density to haemoglobin to band-pass, sample by sample.

    A pair is unusable, at every wavelength, while any of its values is non-finite, frozen or (for raw
    light) not above zero, or its phase leaps. Its last good value is held meanwhile, so the filters stay clean.
    """

    def __init__(
        self,
        columns: np.ndarray,
        unmix: np.ndarray,
        raw_light: bool,
        sos: np.ndarray,
        sfreq: float,
        *,
        n_phases: int = 0,
        motion: bool = False,
    ) -> None:
        """``columns`` (n_pairs, n_inputs) index the stream; ``unmix`` is (n_pairs, 2, n_inputs).

        A pair's last ``n_phases`` inputs are phases in degrees, and are unwrapped.
        """
        self._shape = columns.shape
        self._previous = np.array([np.nan])
        self._motion = MotionCorrection(columns.shape, columns.shape[1] - n_phases, sfreq) if motion else None
        self._reading = (
            np.ascontiguousarray(columns, np.int64),
            raw_light,
            columns.shape[1] - n_phases,
            gap_seconds("fnirs", sfreq),
            max(round(_FLAT_SECONDS * sfreq), 5),
            max(_OUTAGE_SECONDS * sfreq, 2.0),
            self._previous,
            np.zeros((4, *columns.shape)),
            np.full(len(columns), np.inf),
        )
        n_series = 2 * len(columns)
        self._unmixing = (np.array(unmix), side_by_side(sos[None], n_series), np.zeros((len(sos), 2, n_series)))

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Haemoglobin:
        n, n_pairs = len(timestamps), self._shape[0]
        levels, rows = np.empty((n, *self._shape)), np.empty((n, 2 * n_pairs))
        usable, restarts = np.empty((n, n_pairs), np.bool_), np.empty(n, np.bool_)
        _read(samples, timestamps, levels, usable, restarts, *self._reading)
        if self._motion:
            self._motion.apply(levels, usable, restarts)
        _unmix(levels, restarts, rows, *self._unmixing)
        return Haemoglobin(rows.reshape(n, 2, n_pairs), usable, restarts)

    def interrupt(self) -> None:
        self._previous[0] = -np.inf


@kernel
def _read(
    samples: np.ndarray,
    timestamps: np.ndarray,
    levels: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    columns: np.ndarray,
    raw_light: bool,
    n_amplitudes: int,
    gap: float,
    flat: int,
    outage: float,
    previous: np.ndarray,
    inputs: np.ndarray,
    down_for: np.ndarray,
) -> None:
    """Each input's change since the start: of optical density, or of phase."""
    n_pairs, n_inputs = columns.shape
    for i in range(len(timestamps)):
        restarts[i] = abs(timestamps[i] - previous[0]) > gap
        previous[0] = timestamps[i]
        if restarts[i]:
            inputs[:] = 0.0
            down_for[:] = np.inf
        for p in range(n_pairs):
            good = True
            for w in range(n_inputs):
                value = np.float64(samples[i, columns[p, w]])
                inputs[_RUN, p, w] = inputs[_RUN, p, w] + 1 if value == inputs[_LAST, p, w] else 1
                inputs[_LAST, p, w] = value
                is_dark = raw_light and w < n_amplitudes and value <= 0
                if not abs(value) < HUGE or is_dark or inputs[_RUN, p, w] >= flat:
                    good = False
                elif w >= n_amplitudes and down_for[p] < outage:
                    turned = value - inputs[_OFFSET, p, w] - inputs[_HELD, p, w]
                    good &= abs(turned - 360 * np.rint(turned / 360)) <= _MOST_TURN
            for w in range(n_inputs):
                if good:
                    level = -math.log(inputs[_LAST, p, w]) if raw_light and w < n_amplitudes else inputs[_LAST, p, w]
                    if down_for[p] >= outage:  # the first value, or a refitted optode: join without a step
                        inputs[_OFFSET, p, w] = level - inputs[_HELD, p, w]
                    elif w >= n_amplitudes:
                        turns = np.rint((level - inputs[_OFFSET, p, w] - inputs[_HELD, p, w]) / 360)
                        inputs[_OFFSET, p, w] += 360 * turns
                    inputs[_HELD, p, w] = level - inputs[_OFFSET, p, w]
                levels[i, p, w] = inputs[_HELD, p, w]
            down_for[p] = 0.0 if good else down_for[p] + 1
            usable[i, p] = good


@kernel
def _unmix(
    levels: np.ndarray, restarts: np.ndarray, rows: np.ndarray, unmix: np.ndarray, sos: np.ndarray, state: np.ndarray
) -> None:
    n_samples, n_pairs, n_inputs = levels.shape
    for i in range(n_samples):
        if restarts[i]:
            state[:] = 0.0
        for p in range(n_pairs):
            hbo = hbr = 0.0
            for w in range(n_inputs):
                hbo += unmix[p, 0, w] * levels[i, p, w]
                hbr += unmix[p, 1, w] * levels[i, p, w]
            rows[i, p], rows[i, n_pairs + p] = hbo, hbr
        filter_rows(sos, state, rows[i : i + 1])
