"""Branches of a user's own, written against the public ``decoders.designs`` alone.

The model in tests/fixtures/with-designs names them, so they never change.
"""

import numpy as np

from decoders.designs import BranchDesign, ClassifierDesign


def binned_means(epoch, sfreq, parameters):
    """Each channel's mean in four bins, less that of its first two samples."""
    baseline = epoch[:, :2].mean(axis=1, keepdims=True)
    return np.concatenate([part.mean(axis=1) for part in np.array_split(epoch - baseline, 4, axis=1)])


def fit_scales(epochs, labels, sfreq):
    return {"scales": np.diff(epochs).std(axis=(0, 2)), "floor": 1e-6}


def line_length(epoch, sfreq, parameters):
    return np.log(np.abs(np.diff(epoch)).mean(axis=1) / parameters["scales"] + parameters["floor"])


def fit_centroids(features, labels):
    return {"centroids": np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])}


def nearest_centroid(features, parameters):
    return -np.sqrt(((features - parameters["centroids"]) ** 2).sum(axis=1))


DESIGNS = {
    "bins": BranchDesign(modality="eeg", features=binned_means, classifier="shrunk", window=(-0.05, 0.55)),
    "line-length": BranchDesign(
        modality="eeg",
        features=line_length,
        fit=fit_scales,
        classifier=ClassifierDesign(fit=fit_centroids, score=nearest_centroid),
        seconds=0.5,
    ),
    "slow-bins": BranchDesign(modality="fnirs", features=binned_means, window=(-1.0, 9.0)),
}
