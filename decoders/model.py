"""A trained decoder, as plain data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decoders.core.evidence import Span
from decoders.core.linear import LinearClassifier
from decoders.core.online_update import Learning
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import require, require_array
from decoders.fnirs.features import FnirsFrontEnd

FrontEnd = EegFrontEnd | TangentFrontEnd | FnirsFrontEnd
MODALITIES = ("eeg", "fnirs")
REST = "rest"


def has_rest(classes: Iterable[str]) -> bool:
    return REST in map(str.casefold, classes)


def _all_text(values: Any) -> bool:
    return all(isinstance(value, str) for value in values)


@dataclass(frozen=True, kw_only=True)
class Branch:
    """Everything for one modality."""

    modality: str
    channels: tuple[str, ...]
    front: FrontEnd
    classifier: LinearClassifier
    span: Span
    reliability: np.ndarray  # (span.n_steps,) from scores to log-odds, at each step of a trial
    free_reliability: float  # the same for a single window outside trials
    n_extras: int = 0  # so many channels at the end are of any type: eyes, mastoids, or auxiliary signals
    weight: float = 1.0  # of its log-odds, while another modality speaks too
    learning: Learning | None = None  # with it, each cued trial updates the classifier

    def __post_init__(self) -> None:
        require(self.modality == ("fnirs" if isinstance(self.front, FnirsFrontEnd) else "eeg"), "modality")
        require(len(self.channels) == self.front.n_channels and _all_text(self.channels), "channel list")
        require(len(self.classifier.centre) == self.front.n_features, "classifier")
        require_array(self.reliability, (self.span.n_steps,), "reliability")
        factors = np.r_[self.reliability, float(self.free_reliability), float(self.weight)]
        require(all(isinstance(own, int | float) for own in (self.free_reliability, self.weight)), "reliability")
        require(((factors >= 0) & (factors < 1e100)).all(), "reliability")
        require(isinstance(self.n_extras, int) and 0 <= self.n_extras <= len(self.channels), "channel list")
        if isinstance(self.front, FnirsFrontEnd):
            require(self.n_extras == self.front.n_aux, "channel list")
        require(self.learning is None or len(self.learning.scale) == self.front.n_features, "learning")


@dataclass(frozen=True, kw_only=True)
class Model:
    classes: tuple[str, ...]
    markers: dict[str, str]  # the class of each marker that starts a trial
    rest_after: float | None  # seconds from each such marker to a trial of class `rest`
    branches: tuple[Branch, ...]
    stop_at: float | None = None  # the probability at which a cued trial is decided before its windows are over
    training: dict[str, Any] = field(default_factory=dict)  # settings and provenance; no input to decisions
    sha256: str = ""  # of the file it came from

    def __post_init__(self) -> None:
        require(_all_text(self.classes) and len(set(self.classes)) == len(self.classes) > 1, "class list")
        require(isinstance(self.markers, dict) and set(self.markers.values()) <= set(self.classes), "markers")
        require(self.rest_after is None or (0 < self.rest_after <= 3600 and REST in self.classes), "rest_after")
        require(self.stop_at is None or 0.5 < self.stop_at < 1, "stop_at")
        modalities = tuple(branch.modality for branch in self.branches)
        require(modalities in (MODALITIES, MODALITIES[:1], MODALITIES[1:]), "modalities")
        require(all(len(b.classifier.coef) == len(self.classes) for b in self.branches), "classifier")
        require(isinstance(self.training, dict), "training record")
