"""From the recorded phases of modulated light to band-passed series, and which of them can be trusted.

A phase that fails is held, and is joined on again without a step once it has been calm for a second. Its step is the
change from one sample to the next, the short way round the circle.
"""

import math

import numpy as np

from decoders.core.hops import HUGE
from decoders.fnirs.haemoglobin import flat_samples
from decoders.fnirs.light import FLAT, NOISY, NON_FINITE
from decoders.kernels.filters import filter_rows, side_by_side
from decoders.kernels.jit import kernel

DEGREES = 360.0  # a whole turn
RADIANS = 2 * math.pi

_JUMP = 12.0  # times the recent step, beyond which a step is no noise
_LEAST_JUMP = 1 / 360  # of a turn
_MOST_JUMP = 1 / 6  # likewise. In the dark phase is random, and unwrapping it would make slow waves of that
_NOISIER = 3.0  # times the step in training
_STEP_SECONDS = 10.0  # over which the recent step is averaged
_MOST_RADIAN_STEP = 0.1  # the median step of phases that are taken for radians

_SLOPE_SECONDS = 60.0  # over which the phases are regressed on their amplitudes
_SLOPE_AFTER = 20.0  # seconds, before which that says nothing
_LEAST_SLOPE = 0.35  # as a share of the slope in training

# The planes of `inputs` (6, n_pairs, n_wavelengths).
_LATEST = 0  # finite value, or NaN
_N_REPEATS = 1  # of that value, in a row
_STEP = 2  # the recent mean size of a step
_UNWRAPPED = 3  # the sum of the steps, shifted at each join
_MEAN = 4  # of the output over the last second; the value that is held
_CALM_SUM = 5  # of the unwrapped phase during a hold

# The rows of `pairs` (3, n_pairs).
_N_STEPS = 0  # that went into the recent step
_N_CALM = 1  # samples since the start or a fault, up to a second's
_FAULT = 2  # the one that it is held for, or 0


def steps(phases: np.ndarray, turn: float) -> np.ndarray:
    """The sizes of the steps (n_samples - 1, ...) of ``phases`` (n_samples, ...), which wrap at a whole ``turn``."""
    with np.errstate(invalid="ignore"):
        differences = np.diff(np.asarray(phases, np.float64), axis=0)
        return np.asarray(np.abs(differences - turn * np.rint(differences / turn)))


def turn_of(phases: np.ndarray) -> float:
    """A whole turn in the unit of ``phases`` (n_samples, ...), which a file may leave out or get wrong.

    They are radians if they stay within a turn of those, unless they move as only small degrees would.
    """
    sizes = steps(phases, RADIANS).reshape(len(phases) - 1, -1)
    is_valid = np.isfinite(sizes) & (sizes > 0)
    is_small = np.abs(phases[np.isfinite(phases)]) <= 1.001 * RADIANS
    if not (is_valid.any() and is_small.all()):
        return DEGREES
    medians = [np.median(sizes[valid, column]) for column, valid in enumerate(is_valid.T) if valid.any()]
    return RADIANS if np.percentile(medians, 25) < _MOST_RADIAN_STEP else DEGREES


class PhaseStream:
    """Unwraps, unmixes and band-passes the phases of some pairs. Its output does not depend on the chunks.

    Args:
        unmix: The matrices (n_pairs, 2, n_wavelengths) that the pairs' optical densities go through.
        sos: The band-pass.
        sfreq: The sampling rate in Hz.
        turn: A whole turn in the phases' unit.
        usual_steps: The mean steps in training (n_pairs, n_wavelengths), if they are known.
    """

    def __init__(
        self, unmix: np.ndarray, sos: np.ndarray, sfreq: float, turn: float, usual_steps: np.ndarray | None = None
    ) -> None:
        n_pairs, _, n_wavelengths = unmix.shape
        self._inputs = np.zeros((6, n_pairs, n_wavelengths))
        self._pairs = np.zeros((3, n_pairs), np.int64)
        self._filter_state = np.zeros((len(sos), 2, 2 * n_pairs))
        self._arguments = (
            np.array(unmix, order="C"),
            side_by_side(sos[None], 2 * n_pairs),
            float(sfreq),
            float(turn),
            flat_samples(sfreq),
            np.full((n_pairs, n_wavelengths), np.inf) if usual_steps is None else _NOISIER * usual_steps,
            self._inputs,
            self._pairs,
            self._filter_state,
        )
        self.forget(np.ones(n_pairs, bool))

    def process(self, phases: np.ndarray, restarts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the next ``phases`` (n_samples, n_pairs, n_wavelengths), and start again at the ``restarts``.

        Returns the series (n_samples, 2, n_pairs), and the faults (n_samples, n_pairs) as keys of ``FAULT_NAMES`` or 0.
        """
        n_samples, n_pairs, _ = phases.shape
        series = np.empty((n_samples, 2 * n_pairs))
        faults = np.empty((n_samples, n_pairs), np.int8)
        _convert(np.ascontiguousarray(phases, np.float64), restarts, series, faults, *self._arguments)
        return series.reshape(n_samples, 2, n_pairs), faults

    def forget(self, pairs: np.ndarray) -> None:
        """Start the pairs in the mask ``pairs`` (n_pairs,) afresh, so that nothing of their past rings on."""
        self._inputs[:, pairs] = 0.0
        self._inputs[_LATEST, pairs] = np.nan
        self._pairs[:, pairs] = 0
        self._filter_state[:, :, np.tile(pairs, 2)] = 0.0


class SlopeWatch:
    """Finds out when the phases have ceased to follow their amplitudes, as with noise, another sign or another unit.

    A decoder that subtracts the amplitude from the phase would then give wrong answers, and not just poor ones.
    ``usual_slopes`` (n_pairs,) are those of training, or 0 for the pairs that are not watched.
    """

    def __init__(self, usual_slopes: np.ndarray, sfreq: float) -> None:
        self._arguments = (np.array(usual_slopes), float(sfreq), np.zeros((3, len(usual_slopes))))

    def mark(self, amplitudes: np.ndarray, phases: np.ndarray, works: np.ndarray, faults: np.ndarray) -> None:
        """Add its verdict to ``faults``. All arrays are (n_samples, n_pairs), and ``works`` tells of the amplitudes."""
        _watch(np.ascontiguousarray(amplitudes), np.ascontiguousarray(phases), works, faults, *self._arguments)


@kernel
def _convert(
    phases: np.ndarray,
    restarts: np.ndarray,
    series: np.ndarray,
    faults: np.ndarray,
    unmix: np.ndarray,
    sos: np.ndarray,
    sfreq: float,
    turn: float,
    n_flat: int,
    most_steps: np.ndarray,
    inputs: np.ndarray,
    pairs: np.ndarray,
    filter_state: np.ndarray,
) -> None:
    """Fill in ``series`` (n_samples, 2 × n_pairs) and ``faults``."""
    n_samples, n_pairs, n_wavelengths = phases.shape
    second = max(round(sfreq), 3)  # in samples
    for i in range(n_samples):
        if restarts[i]:
            inputs[:] = 0.0
            inputs[_LATEST] = np.nan
            pairs[:] = 0
            filter_state[:] = 0.0
        for p in range(n_pairs):
            # Unwrap, and look for a fault.
            fault = 0
            n_steps = pairs[_N_STEPS, p]
            for w in range(n_wavelengths):
                value = phases[i, p, w]
                if not abs(value) < HUGE:
                    fault = NON_FINITE
                    continue
                step = value - inputs[_LATEST, p, w]
                inputs[_N_REPEATS, p, w] = inputs[_N_REPEATS, p, w] + 1 if step == 0 else 1
                inputs[_LATEST, p, w] = value
                if np.isnan(step):
                    continue
                step -= turn * np.rint(step / turn)
                inputs[_UNWRAPPED, p, w] += step
                limit = _MOST_JUMP * turn
                if n_steps >= second:
                    limit = min(max(_JUMP * inputs[_STEP, p, w], _LEAST_JUMP * turn), limit)
                n_averaged = min(n_steps + 1, _STEP_SECONDS * sfreq)
                if abs(step) <= limit:
                    inputs[_STEP, p, w] += (abs(step) - inputs[_STEP, p, w]) / n_averaged
                if inputs[_N_REPEATS, p, w] >= n_flat:
                    fault = FLAT
                elif abs(step) > limit or (n_steps >= 2 * second and inputs[_STEP, p, w] > most_steps[p, w]):
                    fault = NOISY
            pairs[_N_STEPS, p] = 0 if fault == FLAT else n_steps + (fault != NON_FINITE)
            if fault:
                pairs[_N_CALM, p] = 0
                pairs[_FAULT, p] = fault

            # Hold the phase, or pass it on.
            is_held = pairs[_N_CALM, p] < second
            if is_held and not fault:
                pairs[_N_CALM, p] += 1
            series[i, p] = series[i, n_pairs + p] = 0.0
            for w in range(n_wavelengths):
                if is_held:
                    inputs[_CALM_SUM, p, w] = 0.0 if fault else inputs[_CALM_SUM, p, w] + inputs[_UNWRAPPED, p, w]
                    if pairs[_N_CALM, p] == second:
                        inputs[_UNWRAPPED, p, w] -= inputs[_CALM_SUM, p, w] / second - inputs[_MEAN, p, w]
                    level = inputs[_MEAN, p, w]
                else:
                    level = inputs[_UNWRAPPED, p, w]
                    inputs[_MEAN, p, w] += (level - inputs[_MEAN, p, w]) / second
                series[i, p] += unmix[p, 0, w] * level
                series[i, n_pairs + p] += unmix[p, 1, w] * level
            faults[i, p] = pairs[_FAULT, p] if is_held else 0
        filter_rows(sos, filter_state, series[i : i + 1])


@kernel
def _watch(
    amplitudes: np.ndarray,
    phases: np.ndarray,
    works: np.ndarray,
    faults: np.ndarray,
    usual_slopes: np.ndarray,
    sfreq: float,
    sums: np.ndarray,
) -> None:
    """``sums`` (3, n_pairs) holds fading sums of phase times amplitude and of squared amplitude, and their count."""
    n_samples, n_pairs = faults.shape
    kept = 1 - 1 / (_SLOPE_SECONDS * sfreq)
    for i in range(n_samples):
        total = 0.0
        n_judged = 0
        for p in range(n_pairs):
            if faults[i, p] or not works[i, p] or usual_slopes[p] == 0:
                continue
            sums[0, p] = kept * sums[0, p] + phases[i, p] * amplitudes[i, p]
            sums[1, p] = kept * sums[1, p] + amplitudes[i, p] ** 2
            sums[2, p] += 1
            if sums[2, p] > _SLOPE_AFTER * sfreq and sums[1, p] > 0:
                total += min(max(sums[0, p] / sums[1, p] / usual_slopes[p], -2.0), 2.0)
                n_judged += 1
        if total < _LEAST_SLOPE * n_judged:
            for p in range(n_pairs):
                if not faults[i, p]:
                    faults[i, p] = NOISY
