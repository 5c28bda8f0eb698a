"""From scores to calibrated probabilities, and from several branches to one.

A branch's reliability is the factor that turns its scores into log-odds, estimated on trials that its classifier has
not seen. Stacking estimates a weight for all branches together, so that evidence which they share is counted once, and
a branch that adds nothing to the others drops out. Both are posterior means over a grid of slopes, where a slope is the
log-odds that a score of typical size stands for.
"""

import math
from collections.abc import Sequence

import numpy as np

_SLOPES = np.linspace(0.0, 4.0, 161)  # per unit root mean square of the scores
_STACK_SLOPES = _SLOPES[::2]
_PRIOR_WIDTH = 0.7  # for two classes, a typical score then means about 75 % before any evidence
_TRIAL_WEIGHT = 0.5  # of a held-out trial: it also helped train the classifiers that scored the others
_EVEN_RESPONSE = 2.0  # standard deviations of a response to the cues, at which the odds of being of use are even
_LEAST_FOR_RESPONSE = 8  # trials
_N_BURN_IN_SWEEPS = 40  # of the Gibbs sampler
_N_SWEEPS = 400


def _prior(slopes: np.ndarray, odds_of_use: float = 1.0) -> np.ndarray:
    """A spike at 0 for a useless branch, and a half-normal slab with ``odds_of_use`` times its mass."""
    prior = np.exp(-0.5 * (slopes / _PRIOR_WIDTH) ** 2)
    prior *= odds_of_use / prior.sum()
    prior[0] += 1
    return np.asarray(prior)


def _balanced(labels: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """The rows' ``counts``, rescaled so that every class counts the same in all."""
    if counts is None:
        counts = np.ones(len(labels))
    per_class = np.bincount(labels, counts)
    return np.asarray(counts * counts.sum() / (np.count_nonzero(per_class) * per_class[labels]))


def _margins(scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Each class's score less the true class's (n_classes, n_rows), in units of the scores' rms; and that rms."""
    rms = float(np.sqrt(np.mean(scores**2))) if len(scores) else 0.0
    if not rms:
        return scores.T, rms
    return (scores.T - scores[np.arange(len(labels)), labels]) / rms, rms


def fit_reliability(scores: np.ndarray, labels: np.ndarray, counts: np.ndarray | None = None) -> float:
    """The factor from out-of-fold ``scores`` (n_rows, n_classes) to log-odds. A row counts as ``counts`` trials.

    It is the posterior mean under a prior that gives even odds to the branch being useless. A few lucky
    trials thus earn little confidence, perfect ones no infinite confidence, and a classifier that did worse
    than chance is ignored rather than inverted. There is no intercept: no class is favoured unseen.
    """
    margins, rms = _margins(scores, labels)
    if rms == 0 or len(np.unique(labels)) < 2:
        return 0.0
    counts = _balanced(labels, counts)
    largest = margins.max(axis=0)
    shifted = margins - largest  # so that no exponential overflows
    n_batches = min(len(_SLOPES), 1 + margins.size // 200)  # each fits the processor's cache
    log_sums = []
    for slopes in np.array_split(_SLOPES, n_batches):
        log_sums.append(np.log(np.exp(np.multiply.outer(slopes, shifted)).sum(axis=1)) @ counts)
    log_likelihood = -_SLOPES * (largest @ counts) - np.concatenate(log_sums)
    posterior = _prior(_SLOPES) * np.exp(_TRIAL_WEIGHT * (log_likelihood - log_likelihood.max()))
    return float(_SLOPES @ posterior / posterior.sum() / rms)


def responsiveness(changes: np.ndarray) -> float:
    """How alike the trials' ``changes`` (n_trials, n_measures) from before the cue are, whatever their class.

    It is the sum of their products, in standard deviations of that sum if each trial's sign were random.
    With too few trials it is neutral.
    """
    if len(changes) < _LEAST_FOR_RESPONSE:
        return _EVEN_RESPONSE
    typical = np.median(np.abs(changes), axis=0)
    scaled = np.clip(np.divide(changes, typical, out=np.zeros_like(changes), where=typical > 0), -4, 4)
    products = np.triu(scaled @ scaled.T, 1)
    return float(products.sum() / max(np.linalg.norm(products), 1e-12))


def _log_likelihood(fused_margins: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The labels' log-likelihood (n_slopes,) under each of ``fused_margins`` (n_slopes, n_classes, n_trials)."""
    return np.asarray(-np.logaddexp.reduce(fused_margins, axis=1) @ counts)


def _mean_slopes_of_two(margins: Sequence[np.ndarray], priors: Sequence[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """The posterior mean slopes of two branches, summed over the whole grid."""
    second = _STACK_SLOPES[:, None, None] * margins[1]
    log_likelihood = np.array([_log_likelihood(slope * margins[0] + second, counts) for slope in _STACK_SLOPES])
    posterior = np.outer(priors[0], priors[1]) * np.exp(_TRIAL_WEIGHT * (log_likelihood - log_likelihood.max()))
    return np.array([_STACK_SLOPES @ posterior.sum(axis=axis) / posterior.sum() for axis in (1, 0)])


def _mean_slopes_of_many(margins: Sequence[np.ndarray], priors: Sequence[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """The same for any number of branches, whose grid is too large to sum: by Gibbs sampling with a fixed seed."""
    rng = np.random.default_rng(0)
    slopes = np.zeros(len(margins))
    fused = np.zeros(margins[0].shape)
    means = np.zeros((_N_BURN_IN_SWEEPS + _N_SWEEPS, len(margins)))
    for sweep in range(len(means)):
        for branch, (margin, prior) in enumerate(zip(margins, priors, strict=True)):
            others = fused - slopes[branch] * margin
            log_likelihood = _log_likelihood(others + _STACK_SLOPES[:, None, None] * margin, counts)
            posterior = prior * np.exp(_TRIAL_WEIGHT * (log_likelihood - log_likelihood.max()))
            posterior /= posterior.sum()
            means[sweep, branch] = _STACK_SLOPES @ posterior
            slopes[branch] = rng.choice(_STACK_SLOPES, p=posterior)
            fused = others + slopes[branch] * margin
    return np.asarray(means[_N_BURN_IN_SWEEPS:].mean(axis=0))


def fit_stack(
    log_odds: Sequence[np.ndarray], labels: np.ndarray, responses: Sequence[float], counts: np.ndarray | None = None
) -> list[float]:
    """A weight for each branch's out-of-fold ``log_odds`` (n_trials, n_classes). A row counts as ``counts`` trials.

    In a few dozen trials noise is sometimes lucky, and a good signal unlucky. Each branch's ``responsiveness``
    therefore moves its prior: a signal that does not respond to the cues at all seldom tells them apart.
    """
    weights = [1.0] * len(log_odds)
    scaled = [_margins(branch_odds, labels) for branch_odds in log_odds]
    active = [branch for branch, (_, rms) in enumerate(scaled) if rms]  # the others' log-odds are 0 at any weight
    if len(active) < 2 or len(np.unique(labels)) < 2:
        return weights
    margins = [scaled[branch][0] for branch in active]
    priors = []
    for branch in active:
        log_odds_of_use = min(max(responses[branch] - _EVEN_RESPONSE, -3), 2)
        priors.append(_prior(_STACK_SLOPES, math.exp(log_odds_of_use)))
    mean_slopes = _mean_slopes_of_two if len(active) == 2 else _mean_slopes_of_many
    for branch, slope in zip(active, mean_slopes(margins, priors, _balanced(labels, counts)), strict=True):
        weights[branch] = float(slope / scaled[branch][1])
    return weights


def softmax(log_odds: list[float]) -> list[float]:
    """Probabilities from log-odds. For a handful of classes, plain floats are several times faster than arrays."""
    largest = max(log_odds)
    odds = [math.exp(value - largest) for value in log_odds]
    total = math.fsum(odds)
    return [value / total for value in odds]
