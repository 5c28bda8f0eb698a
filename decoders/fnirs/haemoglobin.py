"""The kernels from a stream's optical channels to band-passed HbO and HbR."""

import math
from typing import NamedTuple

import numpy as np

from decoders.core.hops import HUGE, gap_seconds
from decoders.fnirs.motion import MotionCorrection
from decoders.kernels.filters import filter_rows, side_by_side
from decoders.kernels.jit import kernel

_FLAT_SECONDS = 2.0  # without any change, after which an input is frozen
_OUTAGE_SECONDS = 1.0  # a pair that was unusable for so long may come back at any level
# In degrees a sample. In the dark, phase is random, and unwrapping it would make slow waves of that.
_MAX_PHASE_STEP = 60.0

# The planes of `inputs` (4, n_pairs, n_inputs).
_OFFSET = 0  # is subtracted from the optical density or the phase
_HELD = 1  # the latest good level, less the offset
_LATEST = 2  # raw value
_N_REPEATS = 3  # of that value, in a row


def flat_samples(sfreq: float) -> int:
    """The number of equal values in a row at which an input is frozen."""
    return max(round(_FLAT_SECONDS * sfreq), 5)


class Haemoglobin(NamedTuple):
    """A chunk of band-passed changes in haemoglobin concentration."""

    values: np.ndarray  # (n_samples, 2, n_pairs) HbO and HbR in µM
    usable: np.ndarray  # (n_samples, n_pairs)
    restarts: np.ndarray  # (n_samples,) where the timestamps jumped and the filters were started again


class HaemoglobinStream:
    """Converts raw intensity to optical density, then to haemoglobin, and band-passes that, sample by sample.

    A pair is unusable, at every wavelength, while any of its values is non-finite, frozen or (for raw
    intensity) not above zero, or its phase jumps. Its last good value is held meanwhile, so the filters stay clean.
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

        A pair's last ``n_phases`` inputs are phases in degrees, and are unwrapped. Without ``raw_light``, the inputs
        are optical density or haemoglobin already.
        """
        self._shape = columns.shape
        self._latest_timestamp = np.array([np.nan])
        n_amplitudes = columns.shape[1] - n_phases
        self._motion = MotionCorrection(columns.shape, n_amplitudes, sfreq) if motion else None
        self._inputs = np.zeros((4, *columns.shape))
        self._n_unusable = np.full(len(columns), np.inf)
        self._density_arguments = (
            np.ascontiguousarray(columns, np.int64),
            raw_light,
            n_amplitudes,
            gap_seconds("fnirs", sfreq),
            flat_samples(sfreq),
            max(_OUTAGE_SECONDS * sfreq, 2.0),  # outage_samples
            self._latest_timestamp,
            self._inputs,
            self._n_unusable,
        )
        n_series = 2 * len(columns)
        self._filter_state = np.zeros((len(sos), 2, n_series))
        self._unmix_arguments = (np.array(unmix), side_by_side(sos[None], n_series), self._filter_state)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Haemoglobin:
        """Convert the next ``samples`` (n_samples, n_columns) of the stream."""
        n_samples = len(timestamps)
        n_pairs = self._shape[0]
        levels = np.empty((n_samples, *self._shape))
        usable = np.empty((n_samples, n_pairs), np.bool_)
        restarts = np.empty(n_samples, np.bool_)
        _optical_density(samples, timestamps, levels, usable, restarts, *self._density_arguments)
        if self._motion:
            self._motion.apply(levels, usable, restarts)
        hb = np.empty((n_samples, 2 * n_pairs))
        _unmix_and_filter(levels, restarts, hb, *self._unmix_arguments)
        return Haemoglobin(hb.reshape(n_samples, 2, n_pairs), usable, restarts)

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._latest_timestamp[0] = -np.inf

    def forget(self, pairs: np.ndarray) -> None:
        """Start the pairs in the mask ``pairs`` (n_pairs,) afresh, so that nothing of their past rings on."""
        self._inputs[:, pairs] = 0.0
        self._n_unusable[pairs] = np.inf
        self._filter_state[:, :, np.tile(pairs, 2)] = 0.0
        if self._motion:
            self._motion.forget(pairs)


@kernel
def _optical_density(
    samples: np.ndarray,
    timestamps: np.ndarray,
    levels: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    columns: np.ndarray,
    raw_light: bool,
    n_amplitudes: int,
    longest_step: float,
    n_flat: int,
    outage_samples: float,
    latest_timestamp: np.ndarray,
    inputs: np.ndarray,
    n_unusable: np.ndarray,
) -> None:
    """Write each input's change since the start, of optical density or of phase, into ``levels``.

    ``levels`` is (n_samples, n_pairs, n_inputs). ``n_unusable`` (n_pairs,) counts each pair's bad samples in a row.
    """
    n_pairs, n_inputs = columns.shape
    for i in range(len(timestamps)):
        restarts[i] = abs(timestamps[i] - latest_timestamp[0]) > longest_step
        latest_timestamp[0] = timestamps[i]
        if restarts[i]:
            inputs[:] = 0.0
            n_unusable[:] = np.inf
        for p in range(n_pairs):
            is_good = True
            for w in range(n_inputs):
                value = np.float64(samples[i, columns[p, w]])
                inputs[_N_REPEATS, p, w] = inputs[_N_REPEATS, p, w] + 1 if value == inputs[_LATEST, p, w] else 1
                inputs[_LATEST, p, w] = value
                is_dark = raw_light and w < n_amplitudes and value <= 0
                if not abs(value) < HUGE or is_dark or inputs[_N_REPEATS, p, w] >= n_flat:
                    is_good = False
                elif w >= n_amplitudes and n_unusable[p] < outage_samples:
                    phase_step = value - inputs[_OFFSET, p, w] - inputs[_HELD, p, w]
                    is_good &= abs(phase_step - 360 * np.rint(phase_step / 360)) <= _MAX_PHASE_STEP
            for w in range(n_inputs):
                if is_good:
                    level = inputs[_LATEST, p, w]
                    if raw_light and w < n_amplitudes:
                        level = -math.log(level)
                    if n_unusable[p] >= outage_samples:  # the first value, or a refitted optode: join without a step
                        inputs[_OFFSET, p, w] = level - inputs[_HELD, p, w]
                    elif w >= n_amplitudes:
                        turns = np.rint((level - inputs[_OFFSET, p, w] - inputs[_HELD, p, w]) / 360)
                        inputs[_OFFSET, p, w] += 360 * turns
                    inputs[_HELD, p, w] = level - inputs[_OFFSET, p, w]
                levels[i, p, w] = inputs[_HELD, p, w]
            n_unusable[p] = 0.0 if is_good else n_unusable[p] + 1
            usable[i, p] = is_good


@kernel
def _unmix_and_filter(
    levels: np.ndarray, restarts: np.ndarray, hb: np.ndarray, unmix: np.ndarray, sos: np.ndarray, state: np.ndarray
) -> None:
    """Write the band-passed HbO of all pairs, and then their HbR, into ``hb`` (n_samples, 2 × n_pairs)."""
    n_samples, n_pairs, n_inputs = levels.shape
    for i in range(n_samples):
        if restarts[i]:
            state[:] = 0.0
        for p in range(n_pairs):
            hbo = hbr = 0.0
            for w in range(n_inputs):
                hbo += unmix[p, 0, w] * levels[i, p, w]
                hbr += unmix[p, 1, w] * levels[i, p, w]
            hb[i, p] = hbo
            hb[i, n_pairs + p] = hbr
        filter_rows(sos, state, hb[i : i + 1])
