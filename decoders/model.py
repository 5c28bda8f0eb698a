"""A trained decoder, as plain data: any number of named branches, whose log-odds are fused."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from decoders.core.evidence import Span
from decoders.core.hops import Extractor, Hops
from decoders.core.linear import LinearClassifier
from decoders.core.online_update import Learning
from decoders.eeg.guard.covariance import CapCovariance
from decoders.errors import require, require_array

MODALITIES = ("eeg", "fnirs")  # the kinds of stream that can feed a branch, in the order of a model's branches
REST = "rest"
MAX_BRANCHES = 32

# A branch's name stands in flags, in the columns of tables and in the paths within a model file.
_BRANCH_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")
_RESERVED_NAMES = ("p", "fused")  # tables and reports call the fusion so


class FrontEnd(Protocol):
    """The part of a branch that turns samples into features. It is a dataclass whose fields are stored in the model."""

    kind: ClassVar[str]  # its name in the model file

    @property
    def stream_kind(self) -> str:
        """The kind of stream that it takes."""

    @property
    def channel_types(self) -> tuple[str, ...]:
        """The types of the channels that it takes from that stream."""

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz that it is made for."""

    @property
    def hop(self) -> int:
        """The number of samples from one output to the next."""

    @property
    def window_hops(self) -> int:
        """The number of hops that one row of features covers."""

    @property
    def n_channels(self) -> int:
        """The number of channels that it takes."""

    @property
    def n_features(self) -> int:
        """The number of features in a row."""

    def start(self, picks: np.ndarray) -> Extractor:
        """Start on a stream whose columns ``picks`` (n_channels,) hold its channels."""


class Classifier(Protocol):
    """The part of a branch that turns features into a score for each class. It is stored like a front end."""

    kind: ClassVar[str]

    @property
    def centre(self) -> np.ndarray:
        """The centre of each feature (n_features,) in training."""

    @property
    def spread(self) -> np.ndarray:
        """The spread of each feature (n_features,) in training."""

    @property
    def n_classes(self) -> int:
        """The number of classes that it scores."""

    def score(self, hops: Hops) -> np.ndarray:
        """The scores (n_hops, n_classes). A hop whose features cannot be trusted gets a flag in ``hops``."""


def has_rest(classes: Iterable[str]) -> bool:
    """Whether one of the classes is called rest, in any letter case."""
    return REST in map(str.casefold, classes)


def is_branch_name(name: object) -> bool:
    """Whether this can name a branch: up to 40 small letters, digits and hyphens."""
    return isinstance(name, str) and bool(_BRANCH_NAME.fullmatch(name)) and name not in _RESERVED_NAMES


def _all_text(values: Any) -> bool:
    return all(isinstance(value, str) for value in values)


@dataclass(frozen=True, kw_only=True)
class Branch:
    """One way from a stream to log-odds: a front end, a classifier, and how far their scores are trusted."""

    name: str = ""  # by default the modality, as for the first branch of each
    modality: str  # the kind of stream that feeds it
    channels: tuple[str, ...]
    front: FrontEnd
    classifier: Classifier
    span: Span
    reliability: np.ndarray  # (span.n_steps,) from scores to log-odds, at each step of a trial
    free_reliability: float  # the same for a single window outside trials
    n_extras: int = 0  # so many channels at the end are of any type: eyes, mastoids, or auxiliary signals
    weight: float = 1.0  # of its log-odds, while another branch contributes too
    learning: Learning | None = None  # with it, each cued trial updates the classifier
    cap_covariance: CapCovariance | None = None  # of EEG channels, from which any that fail are estimated

    def __post_init__(self) -> None:
        if self.name == "":
            object.__setattr__(self, "name", self.modality)
        require(self.modality in MODALITIES and self.modality == self.front.stream_kind, "modality")
        require(is_branch_name(self.name), "branch name")
        require(self.name == self.modality or self.name not in MODALITIES, "branch name")
        require(len(self.channels) == self.front.n_channels and _all_text(self.channels), "channel list")
        require(len(self.classifier.centre) == self.front.n_features, "classifier")
        require(self.span.is_locked == getattr(self.front, "is_locked", False), "trial window")
        require_array(self.reliability, (self.span.n_steps,), "reliability")
        require(all(isinstance(value, int | float) for value in (self.free_reliability, self.weight)), "reliability")
        factors = np.r_[self.reliability, float(self.free_reliability), float(self.weight)]
        require(((factors >= 0) & (factors < 1e100)).all(), "reliability")
        require(isinstance(self.n_extras, int) and 0 <= self.n_extras <= len(self.channels), "channel list")
        if self.modality == "fnirs":
            require(self.n_extras == getattr(self.front, "n_aux", 0), "channel list")
        if self.cap_covariance is not None:
            require(self.modality == "eeg", "cap's covariance")
            require(len(self.cap_covariance.matrix) == len(self.channels), "cap's covariance")
        if self.learning is not None:
            require(self.can_learn and len(self.learning.scale) == self.front.n_features, "learning")

    @property
    def can_learn(self) -> bool:
        """Whether cued trials can update its classifier, which takes a linear one on sliding windows."""
        return isinstance(self.classifier, LinearClassifier) and not self.span.is_locked

    @property
    def linear_classifier(self) -> LinearClassifier:
        """Its classifier, for callers that need the weights of a linear one."""
        require(isinstance(self.classifier, LinearClassifier), "classifier")
        assert isinstance(self.classifier, LinearClassifier)
        return self.classifier

    @property
    def window(self) -> tuple[float, float]:
        """The start and end of the signal that decides a trial, in seconds after its marker and without a baseline."""
        start = self.span.first
        if self.span.averages:  # the first hop that counts has a whole sliding window behind it
            start -= self.front.window_hops * self.span.hop
        return max(round(start, 6), 0.0), self.span.last


@dataclass(frozen=True, kw_only=True)
class Model:
    """A trained decoder. Its branches are ordered by modality, and the first one sets the pace of its decisions."""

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
        names = {branch.name for branch in self.branches}
        require(1 <= len(names) == len(self.branches) <= MAX_BRANCHES, "branches")
        modalities = [branch.modality for branch in self.branches]
        require(modalities == sorted(modalities, key=MODALITIES.index), "modalities")
        require(all(branch.front.sfreq == self.rates[branch.modality] for branch in self.branches), "rates")
        require(all(branch.classifier.n_classes == len(self.classes) for branch in self.branches), "classifier")
        require(isinstance(self.training, dict), "training record")

    @property
    def modalities(self) -> list[str]:
        """The kinds of stream that feed it, each once."""
        return list(dict.fromkeys(branch.modality for branch in self.branches))

    @property
    def rates(self) -> dict[str, float]:
        """The sampling rate in Hz that it needs of each kind of stream."""
        return {branch.modality: branch.front.sfreq for branch in self.branches}

    def branches_of(self, modality: str) -> list[Branch]:
        """The branches that one kind of stream feeds."""
        return [branch for branch in self.branches if branch.modality == modality]
