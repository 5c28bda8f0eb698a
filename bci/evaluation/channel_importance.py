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


def _features(fitter: Fitter, folds: Sequence[Fold]) -> tuple[list[str], list[np.ndarray]]:
    """The sites, and for each fold (n_trials, n_sites, n_measures)."""
    if isinstance(fitter, EegTrials):
        names, features = fitter.by_channel()
        return names, [features] * len(folds)
    assert isinstance(fitter, FnirsFitter)
    channels = fitter.choose_channels(np.concatenate([fold.test for fold in folds]), [])
    found = [fitter.by_pair(fold.train, channels) for fold in folds]
    return found[0][0], [features for _, features in found]


def _ridge_scores(z: np.ndarray, fold: Fold, targets: np.ndarray) -> np.ndarray:
    """The test trials' scores from all sites, each alone, and all but each: (1 + 2 n_sites, n_test, n_classes)."""

    def scores(products: np.ndarray) -> np.ndarray:
        gram = products[fold.train]
        ridge = RIDGE * max(gram.diagonal().mean(), 1e-12) * np.eye(len(gram))
        return np.asarray(products[fold.test] @ np.linalg.solve(gram + ridge, targets))

    flat, alone, without = z.reshape(len(z), -1), [], []
    whole = flat @ flat[fold.train].T
    for site in z.swapaxes(0, 1):
        alone.append(scores(own := site @ site[fold.train].T))
        without.append(scores(whole - own))
    return np.array([scores(whole), *alone, *without])


def _pattern(z: np.ndarray, folds: Sequence[Fold], modality: str, classes: Sequence[str]) -> np.ndarray:
    """Within folds, the correlation of each class's log-odds with each measure: (n_classes, n_measures, n_sites)."""
    odds, measures, even = [], [], dict.fromkeys(classes, 1.0)
    for fold in folds:
        own = np.log(
            [[max(c[-1].modalities.get(modality, even)[name], 1e-300) for name in classes] for c in fold.courses]
        )
        own = own - own.mean(axis=1, keepdims=True)
        odds.append((own - own.mean(axis=0)) / max(own.std(), 1e-12))
        measures.append(z[fold.test] - z[fold.test].mean(axis=0))
    x, y = np.concatenate(odds), np.concatenate(measures)
    sizes = np.linalg.norm(x, axis=0)[:, None, None] * np.linalg.norm(y, axis=0).T
    return np.asarray(np.einsum("tc,tsm->cms", x, y) / np.maximum(sizes, 1e-12))


def channels_of(dataset: Dataset, fitter: Fitter, folds: Sequence[Fold]) -> dict[str, Any]:
    """Importance comes from a plain discriminant on the same folds, since the decoder is too slow to refit so often."""
    (names, by_fold), labels, scores = _features(fitter, folds), dataset.trials.labels, []
    for fold, features in zip(folds, by_fold, strict=True):
        flat = features.reshape(len(features), -1)
        z = standardised(flat, *standardisation(flat[fold.train], labels[fold.train])).reshape(features.shape)
        targets = (np.eye(labels.max() + 1) / np.bincount(labels[fold.train]))[labels[fold.train]]
        scores.append(_ridge_scores(z, fold, targets - targets.mean(axis=0)))
    tested = np.concatenate([labels[fold.test] for fold in folds])
    whole, *aucs = (auc(own, tested) or 0.5 for own in np.concatenate(scores, axis=1))
    bands = fitter.bands if isinstance(fitter, EegTrials) else ()
    return {
        "names": names,
        "measures": [f"{low:g}-{high:g} Hz" for low, high in bands] or ["HbO", "HbR"],
        "pattern": _pattern(z, folds, fitter.modality, dataset.trials.classes).tolist(),
        "auc_all": whole,
        "auc_alone": aucs[: len(names)],
        "auc_lost_without": [whole - area for area in aucs[len(names) :]],
    }
