"""The general linear model (GLM) of haemoglobin."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import TINY, Results, inside
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.regression import Fit, fit_series, usable_rows
from bci.analysis.methods.responses import BASES, basis_functions, regressors
from bci.analysis.methods.statistics import false_discovery, t_interval
from bci.errors import InputError
from bci.spelling import option

RATE = 2.0  # Hz
# Seconds. Too short a task costs a little power, and too long a one takes the undershoot for the response.
DURATION = 5.0
FITS = ("robust", "ols")
NOISES = ("ar", "white")
RESPONSE_KEYS = {"effect": "response", "low": "response_low", "high": "response_high"}  # by the key in ``t_interval``
_AR_SECONDS = 10.0  # covered by the autoregressive model: one Mayer wave
_DRIFT_CUTOFF = 0.01  # Hz
_MIN_SECONDS = 60.0
_RESPONSE_DELAY = 4.0  # seconds
_MAX_VARIANCE_INFLATION = 1e4  # of a contrast, through collinear regressors


class GlmRun(NamedTuple):
    """The data of one run, at the model's rate."""

    values: np.ndarray  # (n_channels, n_times)
    nuisance: np.ndarray  # (n_channels, n_regressors, n_times)
    good: np.ndarray  # (n_times,) which samples count
    onsets: Sequence[np.ndarray]  # in seconds, by class


def contrast_weights(classes: Sequence[str], contrasts: Sequence[Sequence[str]] | None) -> dict[str, np.ndarray]:
    """The weights (n_classes,) of each class by itself, and of each difference in ``contrasts``, by name.

    By default, up to three classes get all their differences, and more get none.
    """
    if contrasts is None:
        contrasts = list(combinations(classes, 2)) if len(classes) <= 3 else []
    weights = dict(zip(classes, np.eye(len(classes)), strict=True))
    for pair in contrasts:
        if len(pair) != 2 or len(set(pair) & set(classes)) != 2:
            raise InputError(
                f"{option('contrasts')} takes two of the classes {', '.join(classes)}; got {','.join(pair)[:60]!r}."
            )
    return weights | {f"{first} - {second}": weights[first] - weights[second] for first, second in contrasts}


def _cosine_basis(run: GlmRun, rate: float) -> np.ndarray:
    """A constant and drift cosines (n_times, n_columns), up to 0.01 Hz or to half the rate of the trials."""
    n_times = len(run.good)
    onsets = np.sort(np.concatenate(run.onsets))
    cutoff = _DRIFT_CUTOFF
    if len(onsets) > 1:
        trial_interval = max(np.median(np.diff(onsets)), 1)
        cutoff = min(cutoff, 0.5 / trial_interval)
    n_cosines = int(2 * n_times / rate * cutoff)
    return np.cos(np.pi / n_times * np.outer(np.arange(n_times) + 0.5, np.arange(n_cosines + 1)))


def _good_samples(runs: Sequence[GlmRun], ar_order: int) -> np.ndarray:
    """The runs' masks, joined. A run's first sample is dropped, so that whitening never reaches across runs."""
    masks = [run.good.copy() for run in runs]
    if ar_order:
        for mask in masks:
            mask[:1] = False
    return np.concatenate(masks)


def _require_separable(task: np.ndarray, baseline: np.ndarray, effect_rows: np.ndarray) -> None:
    """Refuse effects that are collinear with the baseline or each other, as those of trials without pauses are."""
    unexplained = task - baseline @ np.linalg.lstsq(baseline, task)[0]
    gram = unexplained.T @ unexplained
    scale = (task**2).sum(axis=0).mean()
    variances = np.diag(effect_rows @ np.linalg.solve(gram + 1e-12 * scale * np.eye(len(gram)), effect_rows.T))
    if (variances * scale > _MAX_VARIANCE_INFLATION).any():
        raise InputError(
            "The classes' responses cannot be told from the baseline, or from each other. Shorten "
            f"{option('duration')} to the task's, and leave the rest out of {option('classes')}."
        )


def _contrast_rows(
    contrasts: Mapping[str, np.ndarray], times: np.ndarray, duration: float, basis: str
) -> tuple[np.ndarray, np.ndarray]:
    """The weights on the task's betas that give each contrast's effect, and its response at ``times``.

    They are (n_contrasts, n_columns) and (n_contrasts, n_times, n_columns).
    """
    functions = basis_functions(times, duration, basis)
    if basis == "gaussian":  # the effect is the mean response over the task, delayed
        averaged = inside(times, (_RESPONSE_DELAY, max(duration, 3) + _RESPONSE_DELAY))
        to_effect = functions[averaged].mean(axis=0)
    else:
        to_effect = np.ones(1)
    effect_rows = np.array([np.kron(weights, to_effect) for weights in contrasts.values()])
    response_rows = np.array([np.kron(weights[None], functions) for weights in contrasts.values()])
    return effect_rows, response_rows


def _estimates(fits: Sequence[Fit], rows: np.ndarray) -> Results:
    """``t_interval`` of the combinations ``rows`` (..., n_columns) of the task's betas, as (..., n_channels)."""
    n_task = rows.shape[-1]
    betas = np.array([fit.betas[:n_task] for fit in fits])
    covariances = np.array([fit.covariance[:n_task, :n_task] for fit in fits])
    variances = np.stack([((rows @ covariance) * rows).sum(axis=-1) for covariance in covariances], axis=-1)
    return t_interval(rows @ betas.T, np.sqrt(np.maximum(variances, TINY)), np.array([fit.dof for fit in fits]))


def fit_runs(
    runs: Sequence[GlmRun],
    rate: float,
    contrasts: Mapping[str, np.ndarray],
    duration: float,
    basis: str,
    fit: str,
    noise: str,
) -> Results:
    """Fit one model to a person's runs, and give the result of ``glm``.

    The runs share the responses and the noise's model. Each has its own constant, drifts and nuisance weights.
    """
    arrays.require_word(basis, BASES, "basis")
    arrays.require_word(fit, FITS, "fit")
    arrays.require_word(noise, NOISES, "noise")
    arrays.require_span((0, duration), (0, 300), "duration", 0.1)
    ar_order = round(_AR_SECONDS * rate) if noise == "ar" else 0
    good = _good_samples(runs, ar_order)
    usable_seconds = len(usable_rows(good, ar_order)) / rate if len(good) > ar_order else 0
    arrays.require_length(usable_seconds, _MIN_SECONDS, "A GLM")

    task = np.vstack([regressors(np.arange(len(run.good)) / rate, run.onsets, duration, basis) for run in runs])
    cosines = [_cosine_basis(run, rate) for run in runs]
    constants = block_diag(*(columns[:, :1] for columns in cosines))
    drifts = block_diag(*(columns[:, 1:] for columns in cosines))
    n_task = task.shape[1]
    n_drifts = drifts.shape[1]
    times = np.arange(-2, duration + 16, 0.25)
    effect_rows, response_rows = _contrast_rows(contrasts, times, duration, basis)
    _require_separable(task[good], np.hstack((constants, drifts))[good], effect_rows)
    arrays.require_length(good.sum() / rate, 3 * (n_task + n_drifts) / rate, "So large a model")

    fits = []
    for channel in range(len(runs[0].values)):
        nuisance = block_diag(*(run.nuisance[channel].T for run in runs))
        design = np.hstack((task, nuisance, constants, drifts))
        series = np.concatenate([run.values[channel] for run in runs])
        fits.append(fit_series(design, series, good, n_task, n_drifts, ar_order, fit == "robust"))

    effects = _estimates(fits, effect_rows)
    responses = _estimates(fits, response_rows)
    return effects | {
        "contrasts": list(contrasts),
        "q_value": false_discovery(effects["p_value"]),
        "times": times,
        **{name: responses[key].swapaxes(1, 2) for key, name in RESPONSE_KEYS.items()},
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
) -> Results:
    """Estimate and test each class's haemodynamic response with a general linear model.

    The signals are resampled to 2 Hz, if they are faster. Each channel is fitted with the classes' responses, the
    ``nuisance`` regressors, and drift cosines up to 0.01 Hz.

    Args:
        blood: Unfiltered HbO or HbR in µM, (n_channels, n_times). At least 60 s, and over 70 s with "ar" noise.
        sfreq: The sampling rate in Hz.
        onsets: For each class's name, the starts of its trials in seconds from the first sample. At least 5 each.
        duration: How long the task lasts, in seconds.
        basis: "canonical" for SPM's double gamma; the effect is then the level that a long task would reach. Or
            "gaussian" for a free shape; the effect is then its mean from 4 s after the task's start to 4 s after its
            end.
        contrasts: Pairs of classes (a, b), each tested as a minus b. By default all pairs, of up to three classes.
        nuisance: Regressors (n_regressors, n_times) that are fitted beside the task, such as short channels.
        fit: "robust" to weight outliers down, or "ols" for ordinary least squares.
        noise: "ar" to model the noise as autoregressive over 10 s. "white" is for comparing with other programs: its
            p-values are far too small.

    Returns:
        A dictionary.

        - ``contrasts``: the names of the classes, and then those of the differences, such as "a - b".
        - ``effect``, ``low``, ``high``: (n_contrasts, n_channels), in µM, with the 95 % confidence interval.
        - ``t``, ``p_value``, ``q_value``: likewise. The p is two-sided, and q is the false discovery rate over the
          channels, for each contrast by itself.
        - ``response``, ``response_low``, ``response_high``: (n_contrasts, n_channels, n_times), the fitted response
          in µM with its interval, over ``times`` in seconds after the onset.

    Raises:
        InputError: If the signals are too short, flat or non-finite, a class has too few trials, the responses
            cannot be told apart, or a parameter is out of range.

    References:
        The fit is that of Barker, Aarabi and Huppert (2013). The Gaussian basis is that of Ning (2023), Decoding
        spatial location of attended audio-visual stimulus with EEG and fNIRS. PhD thesis, Boston University.
    """
    hb = arrays.as_signals(blood, "blood")
    arrays.require_rate(sfreq, 0.2, "fNIRS")
    seconds = hb.shape[1] / sfreq
    arrays.require_length(seconds, _MIN_SECONDS, "A GLM")
    nuisance = hb[:0] if nuisance is None else arrays.as_signals(nuisance, "nuisance")
    if nuisance.shape[1] != hb.shape[1] or not onsets:
        raise InputError("nuisance must be as long as blood, and onsets must name a class.")
    onsets_by_class = [np.asarray(times, float) for times in onsets.values()]
    for name, times in zip(onsets, onsets_by_class, strict=True):
        arrays.require_trials(int(inside(times, (0, seconds - _RESPONSE_DELAY)).sum()), name)

    rate = min(RATE, sfreq)
    hb, nuisance = np.split(resampled(np.vstack((hb, nuisance)), sfreq, rate), [len(hb)])
    nuisance_by_channel = np.broadcast_to(nuisance, (len(hb), *nuisance.shape))
    run = GlmRun(hb, nuisance_by_channel, np.ones(hb.shape[1], bool), onsets_by_class)
    return fit_runs([run], rate, contrast_weights(list(onsets), contrasts), duration, basis, fit, noise)
