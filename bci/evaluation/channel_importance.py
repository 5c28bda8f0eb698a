"""Which channels carry the classes, and which the decoder listens to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.evaluation.cross_validation import Fold
from bci.training.dataset import Dataset
from decoders.core.fitter import Fitter
from decoders.core.linear import standardisation, standardised
from decoders.eeg.trials import EegTrials
from decoders.fnirs.fit import FnirsFitter
from decoders.stats.metrics import auc
from decoders.stats.permutation_cv import RIDGE


def has_channel_measures(fitter: Fitter) -> bool:
    """Whether a branch decodes band power or haemoglobin, which can be mapped channel by channel."""
    return isinstance(fitter, EegTrials | FnirsFitter)


def _measures(fitter: Fitter, folds: Sequence[Fold]) -> tuple[list[str], list[np.ndarray]]:
    """The names of the electrodes or pairs, and for each fold their measures (n_trials, n_sites, n_measures)."""
    if isinstance(fitter, EegTrials):
        names, measures = fitter.by_channel()
        return names, [measures] * len(folds)
    assert isinstance(fitter, FnirsFitter)
    channels = fitter.choose_channels(np.concatenate([fold.test for fold in folds]), [])
    by_fold = [fitter.by_pair(fold.train, channels) for fold in folds]
    return by_fold[0][0], [measures for _, measures in by_fold]


def _ridge_scores(z: np.ndarray, fold: Fold, targets: np.ndarray) -> np.ndarray:
    """The test trials' scores from all sites, each alone, and all but each: (1 + 2 n_sites, n_test, n_classes)."""

    def scores(products: np.ndarray) -> np.ndarray:
        gram = products[fold.train]
        ridge = RIDGE * max(gram.diagonal().mean(), 1e-12) * np.eye(len(gram))
        return np.asarray(products[fold.test] @ np.linalg.solve(gram + ridge, targets))

    flat = z.reshape(len(z), -1)
    all_products = flat @ flat[fold.train].T
    alone = []
    without = []
    for site in z.swapaxes(0, 1):
        site_products = site @ site[fold.train].T
        alone.append(scores(site_products))
        without.append(scores(all_products - site_products))
    return np.array([scores(all_products), *alone, *without])


def _log_odds(fold: Fold, branch_name: str, classes: Sequence[str]) -> np.ndarray:
    """A branch's log-odds (n_test, n_classes) in one fold, centred and of unit spread."""
    abstained = dict.fromkeys(classes, 1.0)
    rows = [final.modalities.get(branch_name, abstained) for final in fold.finals]
    log_odds = np.log(np.maximum([[row[name] for name in classes] for row in rows], 1e-300))
    log_odds -= log_odds.mean(axis=1, keepdims=True)
    return np.asarray((log_odds - log_odds.mean(axis=0)) / max(log_odds.std(), 1e-12))


def _pattern(z: np.ndarray, folds: Sequence[Fold], branch_name: str, classes: Sequence[str]) -> np.ndarray:
    """Within folds, the correlation of each class's log-odds with each measure: (n_classes, n_measures, n_sites)."""
    log_odds = np.concatenate([_log_odds(fold, branch_name, classes) for fold in folds])
    measures = np.concatenate([z[fold.test] - z[fold.test].mean(axis=0) for fold in folds])
    norms = np.linalg.norm(log_odds, axis=0)[:, None, None] * np.linalg.norm(measures, axis=0).T
    return np.asarray(np.einsum("tc,tsm->cms", log_odds, measures) / np.maximum(norms, 1e-12))


def channels_of(dataset: Dataset, branch_name: str, folds: Sequence[Fold]) -> dict[str, Any]:
    """The scalp pattern of a branch, and the importance of each of its electrodes or pairs.

    Importance comes from a ridge LDA on the same folds, since the decoder is too slow to refit so often.
    """
    fitter = dataset.fitters[branch_name]
    labels = dataset.trials.labels
    names, measures_by_fold = _measures(fitter, folds)
    scores = []
    for fold, measures in zip(folds, measures_by_fold, strict=True):
        flat = measures.reshape(len(measures), -1)
        centre, spread = standardisation(flat[fold.train], labels[fold.train])
        z = standardised(flat, centre, spread).reshape(measures.shape)
        targets = (np.eye(labels.max() + 1) / np.bincount(labels[fold.train]))[labels[fold.train]]
        scores.append(_ridge_scores(z, fold, targets - targets.mean(axis=0)))
    test_labels = np.concatenate([labels[fold.test] for fold in folds])
    auc_all, *aucs = (auc(variant, test_labels) or 0.5 for variant in np.concatenate(scores, axis=1))
    measure_names = ["HbO", "HbR"]
    if isinstance(fitter, EegTrials):
        measure_names = [f"{low:g}-{high:g} Hz" for low, high in fitter.bands]
    return {
        "names": names,
        "measures": measure_names,
        "pattern": _pattern(z, folds, branch_name, dataset.trials.classes).tolist(),
        "auc_all": auc_all,
        "auc_alone": aucs[: len(names)],
        "auc_lost_without": [auc_all - auc_without for auc_without in aucs[len(names) :]],
    }
