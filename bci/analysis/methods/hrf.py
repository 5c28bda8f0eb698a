"""A person's own haemodynamic response function (HRF), fitted from their EEG to their HbO as in Lin et al. (2024)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from bci.analysis.methods import arrays, components, glm
from bci.analysis.methods.arrays import TINY, Results, inside, zscore
from bci.analysis.methods.components import COMPARISON_METHODS, FREQS, TRTD, pearson_r
from bci.analysis.methods.filters import resampled, spectrogram, zero_phase
from bci.analysis.methods.responses import CANONICAL, HRF_SECONDS, block_response, double_gamma
from bci.analysis.methods.statistics import ALPHA, false_discovery, t_values
from bci.errors import InputError
from bci.spelling import option

RATE = 4.0  # Hz
BAND = (0.01, 0.2)  # Hz
METHODS = (TRTD, f"{TRTD}, canonical HRF", *COMPARISON_METHODS)
_BEFORE = 5.0  # seconds of a trial before its task
_AFTER = 10.0  # and after it
_MAX_CHANNELS = 32
_MIN_R = 0.3  # in held-out trials, for the shape to be of use
_MAX_FOLDS = 30
_N_ACTIVE_PAIRS = 3
_DECODER_WINDOW = 6.0  # seconds: the length of the advised ``fnirs_window``
# Of a1, b1, a2, b2 and c. They are Lin's, except for the lower bounds of b2 and c: at b2 = 0 there is no function, and
# with c under 1 the undershoot outweighs the peak.
_SHAPE_BOUNDS = ((2, 10), (0.5, 2), (6, 25), (0.1, 1.5), (1, 15))
# Seconds, in the order of ``_timings``
_MIN_TIMINGS = np.array([3, 9, 3, 7])
_MAX_TIMINGS = np.array([7, 18, 6, 11])
_KERNEL_TIMES = np.arange(HRF_SECONDS * RATE) / RATE


def _timings(shape: Sequence[float]) -> np.ndarray:
    """Lin's four measures of a double gamma in seconds: the times to peak and to undershoot, and their widths."""
    a = np.array([shape[0], shape[2]])
    b = np.array([shape[1], shape[3]])
    return np.asarray(np.r_[a / b, 2.35 * np.sqrt(a - 1) / b])


def _timing_margins(shape: Sequence[float]) -> np.ndarray:
    """How far each timing is inside each of its limits. Outside, the margin is negative."""
    timings = _timings(shape)
    return np.asarray(np.r_[timings - _MIN_TIMINGS, _MAX_TIMINGS - timings])


def _fit_shape(lagged_eeg: np.ndarray, hbo: np.ndarray) -> tuple[float, ...]:
    """The double gamma that, at its best gain, takes ``lagged_eeg`` (n_samples, n_lags) closest to ``hbo``.

    If the search ends outside Lin's limits, it is the canonical one.
    """
    gram = lagged_eeg.T @ lagged_eeg
    cross = lagged_eeg.T @ hbo / max(np.linalg.norm(hbo), TINY)

    def loss(shape: Sequence[float]) -> float:
        """Minus the share of HbO that is explained, in %."""
        kernel = double_gamma(_KERNEL_TIMES, shape)
        return float(-100 * (kernel @ cross) ** 2 / max(kernel @ gram @ kernel, TINY))

    limits = {"type": "ineq", "fun": _timing_margins}
    best = minimize(loss, CANONICAL, method="SLSQP", bounds=_SHAPE_BOUNDS, constraints=limits)
    return tuple(best.x.tolist()) if _timing_margins(best.x).min() > -1e-3 else CANONICAL


def describe_shape(shape: Sequence[float], duration: float) -> Results:
    """A double gamma's timings and parameters, and the ``fnirs_window`` in which its response to a task is highest."""
    step = 0.01  # seconds
    times = np.arange(0, duration + HRF_SECONDS, step)
    window_sums = np.convolve(block_response(times, duration, shape), np.ones(round(_DECODER_WINDOW / step)), "valid")
    earliest_best = times[np.argmax(window_sums > 0.999 * window_sums.max())]
    start = min(round(float(earliest_best), 1), 60 - _DECODER_WINDOW)
    timing_names = ("mean_s", "undershoot_s", "peak_width_s", "undershoot_width_s")
    return {
        "time_to_peak_s": (shape[0] - 1) / shape[1],
        **dict(zip(timing_names, _timings(shape).tolist(), strict=True)),
        **dict(zip(("a1", "b1", "a2", "b2", "c"), shape, strict=True)),
        "fnirs_window": [start, round(start + _DECODER_WINDOW, 1)],
    }


def amplitude_spectrogram(eeg: np.ndarray, sfreq: float, n_times: int) -> np.ndarray:
    """The EEG's amplitude (n_channels, n_freqs, n_times) at ``RATE``, from 1 to 40 Hz or as far as ``sfreq`` allows."""
    arrays.require_rate(sfreq, 30)
    if len(eeg) > _MAX_CHANNELS:
        raise InputError(
            f"The decomposition takes {_MAX_CHANNELS} EEG channels at most. Choose them with {option('channels')}."
        )
    freqs = FREQS[sfreq >= 2.1 * FREQS]
    return np.sqrt(spectrogram(eeg, sfreq, np.arange(n_times) / RATE, freqs, 1.0, "hann"))


def trial_times(duration: float) -> np.ndarray:
    """The times of a trial's samples at ``RATE``, in seconds after the start of a task of ``duration``."""
    arrays.require_span((0, duration), (0, 60), "duration", 1)
    return np.arange(-_BEFORE * RATE, (duration + _AFTER) * RATE) / RATE


class _Prediction(NamedTuple):
    """What one method, fitted to some trials, makes of all of them. The arrays are (n_trials, n_times)."""

    shape: Sequence[float]  # of the double gamma
    sign: float  # turns the EEG's component so that it rises with the task
    component: np.ndarray
    predicted: np.ndarray  # HbO
    measured: np.ndarray  # HbO, as the mean of the most active pairs


class _Trials:
    """A person's trials, and the steps that are fitted to those with the indices ``train``.

    The EEG is convolved and filtered whole, and only then cut like the HbO, which allows for earlier trials.
    """

    def __init__(self, amplitude: np.ndarray, hbo: np.ndarray, onsets: np.ndarray, duration: float) -> None:
        self.n_trials = len(onsets)
        self.times = trial_times(duration)
        self.boxcar = inside(self.times, (0, duration)).astype(float)
        self._samples = np.rint((onsets[:, None] + self.times) * RATE).astype(int)  # (n_trials, n_times)
        self._amplitude = amplitude
        self._candidates = components.spectral_candidates(amplitude)
        self._amplitude_epochs = self._epochs(amplitude)
        self._hbo_epochs = self._epochs(zero_phase(hbo, RATE, *BAND))
        self._activations = self._hbo_epochs @ zscore(block_response(self.times, duration))  # (n_trials, n_pairs)

    def _epochs(self, values: np.ndarray) -> np.ndarray:
        """Cut a continuous signal into (n_trials, ..., n_times), and subtract each trial's baseline."""
        epochs = np.moveaxis(values[..., self._samples], -2, 0)
        return np.asarray(epochs - epochs[..., self.times < 0].mean(axis=-1, keepdims=True))

    def _task_correlation(self, series: np.ndarray, train: np.ndarray) -> float:
        return float(pearson_r(self._epochs(series)[train], self.boxcar).mean())

    def active_pairs(self, train: np.ndarray) -> np.ndarray:
        """The indices of the pairs whose HbO rises most reliably."""
        return np.argsort(-t_values(self._activations[train]), kind="stable")[:_N_ACTIVE_PAIRS]

    def trtd_series(self, train: np.ndarray) -> tuple[np.ndarray, Results]:
        """The continuous task-related series by TRTD, and the decomposition's factors."""
        # The spectrum is flattened half way, or the few factors would all go to the noise of the slowest waves.
        scale = self._amplitude.mean(axis=(0, 2)) ** -0.5
        factors = components.trtd(self._amplitude_epochs[train] * scale[:, None])
        return np.tensordot(factors["filter"] * scale, self._amplitude), factors

    def comparison_series(self, method: str, train: np.ndarray) -> np.ndarray:
        """The continuous series by one of the other methods. Of the bands, the one that follows the task best."""
        spatial_method, spectral_method = method.split("-")
        candidates = []
        for amplitude in self._candidates[spectral_method]:
            weights = components.spatial_weights(self._epochs(amplitude)[train], spatial_method)
            candidates.append(weights @ amplitude)
        return max(candidates, key=lambda series: abs(self._task_correlation(series, train)))

    def predict(self, series: np.ndarray, train: np.ndarray, shape: Sequence[float] | None = None) -> _Prediction:
        """Predict every trial's HbO from the EEG's ``series``, with the given ``shape`` or else a fitted one."""
        n_lags = len(_KERNEL_TIMES)
        sign = np.copysign(1, self._task_correlation(series, train))
        drive = np.pad(zero_phase(sign * series, RATE, *BAND), (n_lags, 0))
        measured = self._hbo_epochs[:, self.active_pairs(train)].mean(axis=1)
        if shape is None:
            # Fitted to single trials, the shape would widen to smooth the EEG's noise away, and so peak too early.
            offsets = np.arange(-n_lags + 1, len(self.times))
            mean_drive = drive[n_lags + self._samples[train, :1] + offsets].mean(axis=0)
            lagged = sliding_window_view(mean_drive, n_lags)[:, ::-1]
            shape = _fit_shape(lagged - lagged[self.times < 0].mean(axis=0), measured[train].mean(axis=0))
        predicted = self._epochs(np.convolve(drive, double_gamma(_KERNEL_TIMES, shape))[n_lags:])
        gain = (predicted[train] * measured[train]).sum() / max((predicted[train] ** 2).sum(), TINY)
        predicted *= gain
        return _Prediction(shape, sign, self._epochs(sign * series), predicted, measured)


def _cross_validate(trials: _Trials) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each held-out trial's EEG component, predicted HbO and measured HbO, all (n_methods, n_trials, n_times)."""
    indices = np.arange(trials.n_trials)
    component, predicted, measured = np.zeros((3, len(METHODS), trials.n_trials, len(trials.times)))
    for test in np.array_split(indices, min(trials.n_trials, _MAX_FOLDS)):
        train = np.setdiff1d(indices, test)
        series, _ = trials.trtd_series(train)
        predictions = [trials.predict(series, train), trials.predict(series, train, CANONICAL)]
        for method in COMPARISON_METHODS:
            predictions.append(trials.predict(trials.comparison_series(method, train), train))
        for method_index, prediction in enumerate(predictions):
            component[method_index, test] = prediction.component[test]
            predicted[method_index, test] = prediction.predicted[test]
            measured[method_index, test] = prediction.measured[test]
    return component, predicted, measured


def _activation_p(hbo: np.ndarray, onsets: np.ndarray, duration: float) -> float:
    """The corrected p-value of a rise in any pair. It is the GLM's, since Mayer waves make trials dependent."""
    hbo = resampled(hbo, RATE, glm.RATE)
    n_pairs, n_times = hbo.shape
    run = glm.GlmRun(hbo, np.empty((n_pairs, 0, n_times)), np.ones(n_times, bool), [onsets])
    result = glm.fit_runs([run], glm.RATE, {"task": np.ones(1)}, duration, "canonical", "robust", "ar")
    one_sided = np.where(result["t"] > 0, result["p_value"] / 2, 1)
    return float(false_discovery(one_sided).min())


def fit_hrf(
    amplitude: np.ndarray, hbo: np.ndarray, clean_onsets: np.ndarray, duration: float, all_onsets: np.ndarray
) -> Results:
    """The result of ``hrf``, from an ``amplitude_spectrogram`` and ``hbo`` (n_pairs, n_times) at ``RATE``.

    The shape is fitted to the trials that are clean throughout. The test of activation takes all of them.
    """
    arrays.require_trials(len(clean_onsets))
    trials = _Trials(amplitude, hbo, clean_onsets, duration)
    component, predicted, measured = _cross_validate(trials)
    component = zscore(component)
    r = pearson_r(predicted, measured)
    nrmse = np.sqrt(((predicted - measured) ** 2).mean(axis=2)) / np.ptp(measured, axis=2)

    every_trial = np.arange(trials.n_trials)
    series, factors = trials.trtd_series(every_trial)
    final = trials.predict(series, every_trial)
    p_value = _activation_p(hbo, all_onsets, duration)
    description = describe_shape(final.shape, duration)
    is_trustworthy = p_value <= ALPHA and r[0].mean() >= _MIN_R
    return description | {
        "fnirs_window": description["fnirs_window"] if is_trustworthy else None,
        "methods": list(METHODS),
        "r": r,
        "nrmse": nrmse,
        "similarity": pearson_r(component, component.mean(axis=1, keepdims=True)),
        "task_correlation": pearson_r(component, trials.boxcar),
        "p_value": p_value,
        "active": trials.active_pairs(every_trial),
        "times": trials.times,
        "component": component[0],
        "hbo": measured[0],
        "predicted": predicted[:2],  # by TRTD, with the personal and with the canonical shape
        "spatial": factors["spatial"],
        "spectral": factors["spectral"],
        "loadings": final.sign * factors["loadings"],
    }


def hrf(
    eeg: Any,
    sfreq: float,
    hbo: Any,
    blood_sfreq: float,
    onsets: Sequence[float],
    *,
    duration: float = 10.0,
) -> Results:
    """Fit a person's haemodynamic response function: the double gamma that leads from their EEG to their HbO.

    A tensor decomposition (TRTD) reduces the EEG's spectrogram to one task-related series. The double gamma is fitted
    from that series to the mean HbO of the three most active pairs. Both steps are cross-validated, in up to 30 folds,
    and compared with the canonical response and with six simpler ways of reducing the EEG.

    Args:
        eeg: EEG in any unit, (n_channels, n_times), with at most 32 channels.
        sfreq: The EEG's sampling rate in Hz. At least 63.
        hbo: Unfiltered HbO in µM, (n_pairs, n_times). It starts at the same moment as ``eeg``.
        blood_sfreq: The sampling rate of ``hbo`` in Hz.
        onsets: The starts of the tasks, in seconds from the first sample. At least 5 must have 5 s of signal before
            the task and 10 s after it.
        duration: How long the task lasts, from 1 to 60 s.

    Returns:
        A dictionary.

        - ``time_to_peak_s``, ``mean_s``: the mode and the mean of the first gamma. Lin calls the mean the time to peak.
        - ``undershoot_s``, ``peak_width_s``, ``undershoot_width_s``: the second gamma's mean, and the two widths.
        - ``a1``, ``b1``, ``a2``, ``b2``, ``c``: each gamma's shape and rate, and the ratio of peak to undershoot.
        - ``r``, ``nrmse``: (n_methods, n_trials), with the names in ``methods``. The correlation of a held-out
          trial's HbO with its prediction, and the root-mean-square error over the HbO's range.
        - ``similarity``: likewise, the correlation of each trial's EEG component with the mean of all.
        - ``spatial``, ``spectral``: the factors, (n_channels, 6) and (n_freqs, 6), for whole hertz from 1 to 40.
        - ``active``: the indices of the three most active pairs.
        - ``p_value``: of a rise of HbO in any pair, by the general linear model.
        - ``fnirs_window``: [start, end] of the 6 s after the cue in which the response is highest. It is None unless
          ``p_value`` is 0.05 or less and TRTD's mean ``r`` is 0.3 or more.

    Raises:
        InputError: If the trials are too few, the signals are flat or non-finite, or a parameter is out of range.

    References:
        Lin, Lu, Shu, Han and Yu (2024), Subject-specific modeling of EEG-fNIRS neurovascular coupling by task-related
        tensor decomposition. IEEE TNSRE. doi:10.1109/TNSRE.2024.3355121
    """
    eeg = arrays.as_signals(eeg, "eeg")
    hbo = arrays.as_signals(hbo, "hbo")
    all_onsets = np.sort(np.asarray(onsets, float))
    arrays.require_rate(blood_sfreq, BAND[1], "fNIRS")
    n_times = int(min(eeg.shape[1] / sfreq, hbo.shape[1] / blood_sfreq) * RATE)
    latest_onset = (n_times - 1) / RATE - trial_times(duration)[-1]
    whole_onsets = all_onsets[inside(all_onsets, (_BEFORE, latest_onset))]
    arrays.require_trials(len(whole_onsets))
    amplitude = amplitude_spectrogram(eeg, sfreq, n_times)
    return fit_hrf(amplitude, resampled(hbo, blood_sfreq, RATE, n_times), whole_onsets, duration, all_onsets)
