"""A person's own haemodynamic response, fitted from their EEG to their HbO as in Lin et al. (2024)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from bci.analysis.methods import arrays, components
from bci.analysis.methods.arrays import Found, inside, standard
from bci.analysis.methods.components import FREQS, RIVALS, TRTD, similarity
from bci.analysis.methods.filters import resampled, spectrogram, zero_phase
from bci.analysis.methods.glm import RATE as GLM_RATE
from bci.analysis.methods.glm import Part, fit_parts
from bci.analysis.methods.responses import CANONICAL, LENGTH, block, double_gamma
from bci.analysis.methods.statistics import ALPHA, false_discovery, t_values
from bci.errors import InputError

RATE = 4.0  # Hz
BAND = (0.01, 0.2)
BEFORE, AFTER = 5.0, 10.0  # seconds of a trial before its task, and after
MOST_CHANNELS = 32
LEAST_R = 0.3  # in held-out trials, for the shape to be of use
WITH_CANONICAL = f"{TRTD}, canonical HRF"
METHODS = (TRTD, WITH_CANONICAL, *RIVALS)
_MOST_FOLDS, _N_ACTIVE, _LIVE_WINDOW = 30, 3, 6.0
# Lin's, but for the lower ones of b2 and c: at 0 there is no function, and under 1 the undershoot outweighs the peak.
_BOUNDS = ((2, 10), (0.5, 2), (6, 25), (0.1, 1.5), (1, 15))
_LEAST, _MOST = np.array([3, 9, 3, 7]), np.array([7, 18, 6, 11])
_KERNEL = np.arange(LENGTH * RATE) / RATE


def _measures(shape: Sequence[float]) -> np.ndarray:
    """Lin's time to peak and to undershoot, and the two widths."""
    a, b = np.array(shape[0:3:2]), np.array(shape[1:4:2])
    return np.asarray(np.r_[a / b, 2.35 * np.sqrt(a - 1) / b])


def fit_shape(past: np.ndarray, hbo: np.ndarray) -> tuple[float, ...]:
    """The constrained double gamma that, at its best gain, takes ``past`` (n_samples, n_lags) closest to ``hbo``."""
    gram, along = past.T @ past, past.T @ hbo / max(np.linalg.norm(hbo), 1e-300)

    def loss(shape: Sequence[float]) -> float:
        kernel = double_gamma(_KERNEL, shape)
        return float(-100 * (kernel @ along) ** 2 / max(kernel @ gram @ kernel, 1e-300))

    limits = {"type": "ineq", "fun": lambda shape: np.r_[_measures(shape) - _LEAST, _MOST - _measures(shape)]}
    best = minimize(loss, CANONICAL, method="SLSQP", bounds=_BOUNDS, constraints=limits)
    return tuple(best.x.tolist()) if limits["fun"](best.x).min() > -1e-3 else CANONICAL  # type: ignore[operator]


def described(shape: Sequence[float], duration: float) -> Found:
    fine = np.arange(0, duration + LENGTH, 0.01)
    sums = np.convolve(block(fine, duration, shape), np.ones(round(_LIVE_WINDOW / 0.01)), "valid")
    start = min(round(float(fine[np.argmax(sums > 0.999 * sums.max())]), 1), 60 - _LIVE_WINDOW)
    names = ("mean_s", "undershoot_s", "peak_width_s", "undershoot_width_s")
    return {
        "time_to_peak_s": (shape[0] - 1) / shape[1],
        **dict(zip(names, _measures(shape).tolist(), strict=True)),
        **dict(zip(("a1", "b1", "a2", "b2", "c"), shape, strict=True)),
        "fnirs_window": [start, round(start + _LIVE_WINDOW, 1)],
    }


def amplitudes(eeg: np.ndarray, sfreq: float, count: int) -> np.ndarray:
    """(n_channels, n_freqs, n_times) at ``RATE``."""
    arrays.require_rate(sfreq, 30)
    if len(eeg) > MOST_CHANNELS:
        raise InputError(f"The decomposition takes {MOST_CHANNELS} EEG channels at most. Choose them with --channels.")
    return np.sqrt(spectrogram(eeg, sfreq, np.arange(count) / RATE, FREQS[sfreq >= 2.1 * FREQS], 1.0, "hann"))


def trial_times(duration: float) -> np.ndarray:
    arrays.require_span((0, duration), (0, 60), "duration", 1)
    return np.arange(-BEFORE * RATE, (duration + AFTER) * RATE) / RATE


class _Trials:
    """The EEG is convolved and filtered whole, and only then cut like the HbO, which allows for earlier trials."""

    def __init__(self, amplitude: np.ndarray, hbo: np.ndarray, onsets: np.ndarray, duration: float) -> None:
        self.times = trial_times(duration)
        self._rows = np.rint((onsets[:, None] + self.times) * RATE).astype(int)
        self.task = inside(self.times, (0, duration)).astype(float)
        self._amplitude, self._spectral = amplitude, components.spectral_series(amplitude)
        self._tensors, self._blood = self.cut(amplitude), self.cut(zero_phase(hbo, RATE, *BAND))
        self.sizes = self._blood @ standard(block(self.times, duration))  # (n_trials, n_pairs)

    def cut(self, values: np.ndarray) -> np.ndarray:
        """(n_trials, ..., n_times), less each trial's baseline."""
        trials = np.moveaxis(values[..., self._rows], -2, 0)
        return np.asarray(trials - trials[..., self.times < 0].mean(axis=-1, keepdims=True))

    def active(self, train: np.ndarray) -> np.ndarray:
        return np.argsort(-t_values(self.sizes[train]), kind="stable")[:_N_ACTIVE]

    def hbo(self, train: np.ndarray) -> np.ndarray:
        return np.asarray(self._blood[:, self.active(train)].mean(axis=1))

    def decomposed(self, train: np.ndarray) -> tuple[np.ndarray, Found]:
        """Frequencies are evened out half way, or the few components would all go to the slowest waves' noise."""
        scale = self._amplitude.mean(axis=(0, 2)) ** -0.5
        found = components.trtd(self._tensors[train] * scale[:, None])
        return np.tensordot(found["filter"] * scale, self._amplitude), found

    def rival(self, name: str, train: np.ndarray) -> np.ndarray:
        """Of the bands, the one that follows the task best."""
        how, candidates = name.split("-")[0], self._spectral[name.split("-")[1]]
        series = [components.spatial_weights(self.cut(own)[train], how) @ own for own in candidates]
        return max(series, key=lambda own: abs(similarity(self.cut(own)[train], self.task).mean()))

    def model(self, series: np.ndarray, train: np.ndarray, shape: Sequence[float] | None = None) -> Found:
        """Every trial's component and predicted HbO, by what ``train`` teaches."""
        sign = np.copysign(1, similarity(self.cut(series)[train], self.task).mean())
        slow = np.pad(zero_phase(sign * series, RATE, *BAND), (len(_KERNEL), 0))
        hbo, reach = self.hbo(train), np.arange(-len(_KERNEL) + 1, len(self.times))
        # Fitted to single trials, the shape would widen to smooth the EEG's noise away, and so peak too early.
        mean = slow[len(_KERNEL) + self._rows[train, :1] + reach].mean(axis=0)
        past = sliding_window_view(mean, len(_KERNEL))[:, ::-1]
        shape = shape or fit_shape(past - past[self.times < 0].mean(axis=0), hbo[train].mean(axis=0))
        predicted = self.cut(np.convolve(slow, double_gamma(_KERNEL, shape))[len(_KERNEL) :])
        predicted *= (predicted[train] * hbo[train]).sum() / max((predicted[train] ** 2).sum(), 1e-300)
        return {"shape": shape, "sign": sign, "component": self.cut(sign * series), "predicted": predicted, "hbo": hbo}


def _responds(hbo: np.ndarray, onsets: np.ndarray, duration: float) -> float:
    """The p of a rise in any pair. Trials are not independent under Mayer waves, so this is the linear model's."""
    slow = resampled(hbo, RATE, GLM_RATE)
    part = Part(slow, np.empty((len(slow), 0, slow.shape[1])), np.ones(slow.shape[1], bool), [onsets])
    found = fit_parts([part], GLM_RATE, {"task": np.ones(1)}, duration, "canonical", "robust", "ar")
    return float(false_discovery(np.where(found["t"] > 0, found["p_value"] / 2, 1)).min())


def personal(
    amplitude: np.ndarray, hbo: np.ndarray, onsets: np.ndarray, duration: float, every_onset: np.ndarray
) -> Found:
    """From arrays at ``RATE``, and the ``onsets`` of those trials among ``every_onset`` that are clean throughout."""
    arrays.require_trials(len(onsets))
    trials, every = _Trials(amplitude, hbo, onsets, duration), np.arange(len(onsets))
    held = {key: np.zeros((len(METHODS), len(every), len(trials.times))) for key in ("component", "predicted", "hbo")}
    for test in np.array_split(every, min(len(every), _MOST_FOLDS)):
        series = trials.decomposed(train := np.setdiff1d(every, test))[0]
        models = [trials.model(series, train), trials.model(series, train, CANONICAL)]
        models += [trials.model(trials.rival(name, train), train) for name in RIVALS]
        for key, table in held.items():
            table[:, test] = [model[key][test] for model in models]
    series, factors = trials.decomposed(every)
    whole, component = trials.model(series, every), standard(held["component"])
    errors = np.sqrt(((held["predicted"] - held["hbo"]) ** 2).mean(axis=2)) / np.ptp(held["hbo"], axis=2)
    r, p_value = similarity(held["predicted"], held["hbo"]), _responds(hbo, every_onset, duration)
    found = described(whole["shape"], duration)
    return found | {
        "fnirs_window": found["fnirs_window"] if p_value <= ALPHA and r[0].mean() >= LEAST_R else None,
        "methods": list(METHODS),
        "r": r,
        "nrmse": errors,
        "similarity": similarity(component, component.mean(axis=1, keepdims=True)),
        "task_correlation": similarity(component, trials.task),
        "p_value": p_value,
        "active": trials.active(every),
        "times": trials.times,
        "component": component[0],
        "hbo": held["hbo"][0],
        "predicted": held["predicted"][:2],
        "spatial": factors["spatial"],
        "spectral": factors["spectral"],
        "loadings": whole["sign"] * factors["loadings"],
    }


def hrf(
    eeg: Any,
    sfreq: float,
    hbo: Any,
    blood_sfreq: float,
    onsets: Sequence[float],
    *,
    duration: float = 10.0,
) -> Found:
    """The response that leads from ``eeg`` (n_channels, n_times) to unfiltered ``hbo`` (n_pairs, n_times).

    Both start at the same moment, from which ``onsets`` count seconds. docs/analyses.md lists the keys of the result.
    """
    eeg, hbo, starts = arrays.signals(eeg, "eeg"), arrays.signals(hbo, "hbo"), np.sort(np.asarray(onsets, float))
    arrays.require_rate(blood_sfreq, BAND[1], "fNIRS")
    count = int(min(eeg.shape[1] / sfreq, hbo.shape[1] / blood_sfreq) * RATE)
    kept = starts[inside(starts, (BEFORE, (count - 1) / RATE - trial_times(duration)[-1]))]
    arrays.require_trials(len(kept))
    return personal(amplitudes(eeg, sfreq, count), resampled(hbo, blood_sfreq, RATE, count), kept, duration, starts)
