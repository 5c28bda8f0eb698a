"""The general linear model of haemoglobin."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Found, inside
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.regression import fit_series, usable_rows
from bci.analysis.methods.responses import BASES, basis_at, regressors
from bci.analysis.methods.statistics import false_discovery, interval
from bci.errors import InputError

RATE = 2.0  # Hz
# Seconds. Too short a task costs a little power, and too long a one takes the undershoot for the response.
DURATION = 5.0
FITS, NOISES = ("robust", "ols"), ("ar", "white")
_MEMORY = 10.0  # seconds of the noise's model: a Mayer wave
_DRIFT = 0.01  # Hz
_LEAST_SECONDS, _DELAY = 60.0, 4.0
CURVES = {"effect": "response", "low": "response_low", "high": "response_high"}


class Part(NamedTuple):
    """One run."""

    values: np.ndarray  # (n_channels, n_times)
    nuisance: np.ndarray  # (n_channels, n_regressors, n_times)
    good: np.ndarray  # (n_times,)
    onsets: Sequence[np.ndarray]  # by class


def contrasts_of(classes: Sequence[str], contrasts: Sequence[Sequence[str]] | None) -> dict[str, np.ndarray]:
    """Each class, and each difference that is asked for; of up to three classes, by default all."""
    if contrasts is None:
        contrasts = [(a, b) for at, a in enumerate(classes) for b in classes[at + 1 :] if len(classes) <= 3]
    weights = dict(zip(classes, np.eye(len(classes)), strict=True))
    for pair in contrasts:
        if len(pair) != 2 or len(set(pair) & set(classes)) != 2:
            raise InputError(f"--contrast takes two of the classes {', '.join(classes)}; got {','.join(pair)[:60]!r}.")
    return weights | {f"{a} - {b}": weights[a] - weights[b] for a, b in contrasts}


def _drifts(part: Part, rate: float) -> np.ndarray:
    """A constant, and cosines up to 0.01 Hz or to half the pace of the trials."""
    count, every = len(part.good), np.sort(np.concatenate(part.onsets))
    top = min(_DRIFT, 0.5 / max(np.median(np.diff(every)), 1)) if len(every) > 1 else _DRIFT
    return np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(int(2 * count / rate * top) + 1)))


def _require_apart(task: np.ndarray, drifts: np.ndarray, summaries: np.ndarray) -> None:
    """The effects must not be lost in the baseline or in each other, as those of trials that leave no pause are."""
    left = task - drifts @ np.linalg.lstsq(drifts, task)[0]
    gram, scale = left.T @ left, (task**2).sum(axis=0).mean()
    if (
        np.diag(summaries @ np.linalg.solve(gram + 1e-12 * scale * np.eye(len(gram)), summaries.T)) * scale > 1e4
    ).any():
        raise InputError(
            "The classes' responses cannot be told from the baseline, or from each other. Shorten --duration to the "
            "task's, and leave the rest out of --classes."
        )


def fit_parts(
    parts: Sequence[Part],
    rate: float,
    contrasts: Mapping[str, np.ndarray],
    duration: float,
    basis: str,
    fit: str,
    noise: str,
) -> Found:
    """Runs share the responses and the noise's model, and each has its own drifts."""
    for word, allowed, name in ((basis, BASES, "basis"), (fit, FITS, "fit"), (noise, NOISES, "noise")):
        arrays.require_word(word, allowed, name)
    arrays.require_span((0, duration), (0, 300), "duration", 0.1)
    order = round(_MEMORY * rate) * (noise == "ar")
    good = np.concatenate([part.good & (np.arange(len(part.good)) >= bool(order)) for part in parts])
    arrays.require_length(len(usable_rows(good, order)) / rate if len(good) > order else 0, _LEAST_SECONDS, "A GLM")
    task = np.vstack([regressors(np.arange(len(part.good)) / rate, part.onsets, duration, basis) for part in parts])
    drifts = [_drifts(part, rate) for part in parts]
    levels, slow = block_diag(*(own[:, :1] for own in drifts)), block_diag(*(own[:, 1:] for own in drifts))

    times = np.arange(-2, duration + 16, 0.25)
    shapes = basis_at(times, duration, basis)
    summary = shapes[inside(times, (_DELAY, max(duration, 3) + _DELAY))].mean(axis=0) if basis == "gaussian" else [1.0]
    summaries = np.array([np.kron(weights, summary) for weights in contrasts.values()])
    curves = np.array([np.kron(weights[None], shapes) for weights in contrasts.values()])
    _require_apart(task[good], np.hstack((levels, slow))[good], summaries)
    arrays.require_length(good.sum() / rate, 3 * (task.shape[1] + slow.shape[1]) / rate, "So large a model")

    fits, own = [], slice(task.shape[1])
    for at in range(len(parts[0].values)):
        design = np.hstack((task, block_diag(*(part.nuisance[at].T for part in parts)), levels, slow))
        series = np.concatenate([part.values[at] for part in parts])
        fits.append(fit_series(design, series, good, task.shape[1], slow.shape[1], order, fit == "robust"))
    weights, covariances = np.array([f.weights[own] for f in fits]), np.array([f.covariance[own, own] for f in fits])

    def estimates(rows: np.ndarray) -> Found:
        """Of ``rows`` (..., n_columns), with the channels last."""
        variances = np.stack([((rows @ covariance) * rows).sum(axis=-1) for covariance in covariances], axis=-1)
        return interval(rows @ weights.T, np.sqrt(np.maximum(variances, 1e-300)), np.array([f.freedom for f in fits]))

    found, courses = estimates(summaries), estimates(curves)
    return found | {
        "contrasts": list(contrasts),
        "q_value": false_discovery(found["p_value"]),
        "times": times,
        **{name: courses[key].swapaxes(1, 2) for key, name in CURVES.items()},
    }


def glm(
    blood: Any,
    sfreq: float,
    onsets: Mapping[str, Sequence[float]],
    *,
    duration: float = DURATION,
    basis: str = "canonical",
    contrasts: Sequence[Sequence[str]] | None = None,
    nuisance: Any = None,
    fit: str = "robust",
    noise: str = "ar",
) -> Found:
    """Each class's response in unfiltered ``blood`` (n_channels, n_times), from its ``onsets`` in seconds.

    ``nuisance`` (n_regressors, n_times) is fitted beside the task. docs/analyses.md lists the keys of the result.
    """
    blood, rate = arrays.signals(blood, "blood"), min(RATE, sfreq)
    arrays.require_rate(sfreq, 0.2, "fNIRS")
    arrays.require_length(seconds := blood.shape[1] / sfreq, _LEAST_SECONDS, "A GLM")
    others = blood[:0] if nuisance is None else arrays.signals(nuisance, "nuisance")
    if others.shape[1] != blood.shape[1] or not onsets:
        raise InputError("nuisance must be as long as blood, and onsets must name a class.")
    times = [np.asarray(own, float) for own in onsets.values()]
    for name, own in zip(onsets, times, strict=True):
        arrays.require_trials(int(inside(own, (0, seconds - _DELAY)).sum()), name)
    values, others = np.split(resampled(np.vstack((blood, others)), sfreq, rate), [len(blood)])
    part = Part(values, np.broadcast_to(others, (len(values), *others.shape)), np.ones(values.shape[1], bool), times)
    return fit_parts([part], rate, contrasts_of(list(onsets), contrasts), duration, basis, fit, noise)
