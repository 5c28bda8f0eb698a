"""The decoders that can be chosen by name. docs/decoders.md describes each.

This module is public. A program adds a decoder by adding an entry to one of its three tables.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command line reads the names here, and starts without NumPy
    import numpy as np

__all__ = [
    "AUTO",
    "BRANCH_DESIGNS",
    "EEG_DESIGNS",
    "FEATURES",
    "FNIRS_DESIGNS",
    "MU_AND_BETA",
    "Bands",
    "BranchDesign",
    "ClassifierDesign",
    "EegDesign",
    "FnirsDesign",
]

Bands = tuple[tuple[float, float], ...]  # Hz

# Nothing is below 8 Hz: a cue on one side of the screen moves the eyes, and slow waves would decode that.
MU_AND_BETA: Bands = ((8.0, 13.0), (13.0, 30.0))
AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class EegDesign:
    """An EEG decoder that is put together from the built-in steps."""

    # Riemannian: "views" of the cap, or the "whole" cap. Log-variance: "csp", "joint" diagonalisation, or "channels".
    spatial: str
    bands: Bands
    seconds: float = 1.0  # of the sliding window
    order: int = 3  # of the Butterworth filters
    n_filters: int = 4  # per band
    classifier: str = "lda"

    @property
    def is_tangent(self) -> bool:
        """Whether its features are tangent vectors of covariance matrices, and not log-variances."""
        return self.spatial in ("views", "whole")


@dataclass(frozen=True, kw_only=True)
class FnirsDesign:
    """An fNIRS decoder that is put together from the built-in steps."""

    members: tuple[tuple[str, ...], ...]  # the features of each classifier; their scores are averaged
    scalp: str = "nearest"
    n_filters: int = 0  # common spatial patterns of each chromophore; 0 keeps the pairs
    classifier: str = "lda"
    matched: float = 0.0  # the share of the score that comes from a matched filter; at most half with short pairs
    # What it does with the phase of a frequency-domain stream: "unused", "weighted" against each pair's amplitude, or
    # "separate". The last needs `n_filters`, and has two wavelengths' log-amplitudes in the places of HbO and HbR.
    phase: str = "unused"


# What a design has learnt, by name. It is stored in the model, so each value is a float array, a number or a text.
Parameters = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class ClassifierDesign:
    """A classifier of your own, as two functions. Both are given standardised features.

    Args:
        fit: ``fit(features, labels)`` gives the parameters. ``features`` is (n_rows, n_features), and ``labels``
            (n_rows,) counts the classes from 0.
        score: ``score(features, parameters)`` gives a score for each class (n_classes,) from one row of
            ``features`` (n_features,). Higher is more likely. Training calibrates the scores to probabilities.
    """

    fit: Callable[[np.ndarray, np.ndarray], Parameters]
    score: Callable[[np.ndarray, Parameters], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class BranchDesign:
    """A decoder with features of your own. Its functions have to give the same result for the same arguments.

    An epoch is (n_channels, n_times) of unfiltered signal: EEG in µV, or the rawest measure that the fNIRS stream has.

    Args:
        modality: The kind of stream that feeds it, "eeg" or "fnirs".
        features: ``features(epoch, sfreq, parameters)`` gives the features (n_features,) of one epoch.
        fit: ``fit(epochs, labels, sfreq)`` gives those ``parameters`` from the training trials, whose ``epochs``
            (n_trials, n_channels, n_times) span the whole ``window``. Without it, there are none.
        classifier: "lda", "shrunk" (an LDA that is shrunk by at least half), "svm", or a ``ClassifierDesign``.
        window: The start and end of a trial, in seconds after its marker. By default it is the window that training
            is given for that kind of stream.
        seconds: The length of a sliding epoch, whose scores are averaged over the window. None locks a single epoch
            to each marker, at the sample; its window may start up to 2 s before the marker.
    """

    modality: str
    features: Callable[[np.ndarray, float, Parameters], np.ndarray]
    fit: Callable[[np.ndarray, np.ndarray, float], Parameters] | None = None
    classifier: str | ClassifierDesign = "lda"
    window: tuple[float, float] | None = None
    seconds: float | None = None


# Of each pair, in the order of the front end.
FEATURES = tuple(f"{what} {of}" for what in ("mean", "slope", "peak") for of in ("hbo", "hbr", "hbt"))

EEG_DESIGNS = {
    # Averaging sliding windows gives a trial's edges less weight. Short windows lose less of its informative start.
    AUTO: EegDesign(spatial="views", bands=MU_AND_BETA, seconds=0.5),
    "tangent": EegDesign(spatial="whole", bands=((8.0, 30.0),), seconds=0.5),
    "csp": EegDesign(spatial="csp", bands=((8.0, 12.0), (12.0, 16.0), (16.0, 22.0), (22.0, 30.0))),
    "csp-svm": EegDesign(spatial="csp", bands=MU_AND_BETA, order=5, classifier="svm"),
    "band-power": EegDesign(spatial="channels", bands=MU_AND_BETA, order=5, classifier="svm"),
    "fbcsp": EegDesign(spatial="joint", bands=((8.0, 12.0), (13.0, 17.0), (18.0, 30.0), (30.0, 40.0)), n_filters=6),
}
FNIRS_DESIGNS = {
    AUTO: FnirsDesign(
        members=(("mean hbo", "mean hbr"), FEATURES), scalp="glm", classifier="shrunk", matched=0.75, phase="weighted"
    ),
    "haemoglobin": FnirsDesign(members=(FEATURES,)),
    "hbt-area": FnirsDesign(members=(("mean hbt",),), scalp="glm"),
    "hb-csp": FnirsDesign(members=(("mean hbo", "mean hbr", "peak hbo", "peak hbr"),), n_filters=2, classifier="svm"),
    "amplitude-phase": FnirsDesign(
        members=(("mean hbo", "mean hbr"),), n_filters=2, classifier="svm", phase="separate"
    ),
}
# Programs add to this table. Installed packages use the entry point group "hybrid_bci.decoders" instead.
BRANCH_DESIGNS: dict[str, BranchDesign] = {}
