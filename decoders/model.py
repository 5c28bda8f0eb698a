"""A trained decoder, as plain data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decoders.eeg import EegFrontEnd
from decoders.errors import require, require_array
from decoders.evidence import Span
from decoders.fnirs import FnirsFrontEnd
from decoders.lda import Lda

FrontEnd = EegFrontEnd | FnirsFrontEnd
MODALITIES = ("eeg", "fnirs")
REST = "rest"


def _all_text(values: Any) -> bool:
    return all(isinstance(value, str) for value in values)


@dataclass(frozen=True, kw_only=True)
class Branch:
    """Everything for one modality."""

    modality: str
    channels: tuple[str, ...]
    front: FrontEnd
    classifier: Lda
    span: Span
    reliability: np.ndarray  # (span.n_steps,) from scores to log-odds, at each step of a trial
    free_reliability: float  # the same for a single window outside trials

    def __post_init__(self) -> None:
        require(self.modality == ("eeg" if isinstance(self.front, EegFrontEnd) else "fnirs"), "modality")
        require(len(self.channels) == self.front.n_channels and _all_text(self.channels), "channel list")
        require(len(self.classifier.centre) == self.front.n_features, "classifier")
        require_array(self.reliability, (self.span.n_steps,), "reliability")
        factors = np.r_[self.reliability, self.free_reliability]
        require(((factors >= 0) & (factors < 1e100)).all(), "reliability")


@dataclass(frozen=True, kw_only=True)
class Model:
    classes: tuple[str, ...]
    markers: dict[str, str]  # the class of each marker that starts a trial
    rest_after: float | None  # seconds from each such marker to a trial of class `rest`
    branches: tuple[Branch, ...]
    training: dict[str, Any] = field(default_factory=dict)  # settings and provenance; no input to decisions
    sha256: str = ""  # of the file it came from

    def __post_init__(self) -> None:
        require(_all_text(self.classes) and len(set(self.classes)) == len(self.classes) > 1, "class list")
        require(isinstance(self.markers, dict) and set(self.markers.values()) <= set(self.classes), "markers")
        require(self.rest_after is None or (0 < self.rest_after <= 3600 and REST in self.classes), "rest_after")
        modalities = tuple(branch.modality for branch in self.branches)
        require(modalities in (MODALITIES, MODALITIES[:1], MODALITIES[1:]), "modalities")
        require(all(len(b.classifier.coef) == len(self.classes) for b in self.branches), "classifier")
        require(isinstance(self.training, dict), "training record")
