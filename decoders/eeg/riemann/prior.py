"""Starting from another model: its views and weights, moved to this person's cap, rate and signal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoders.core.settings import Settings
from decoders.core.trials import Signal, Trials
from decoders.eeg.csp import data_subspace
from decoders.eeg.reference import Cap
from decoders.eeg.riemann.fit import TangentFitter, typical
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import DecoderError
from decoders.model import Branch

LEAST_SECONDS = 20.0  # of signal without labels
_PRIORS_WORTH = 15  # of the person's own trials


def check_overlap(known: Sequence[str], present: Sequence[str]) -> str:
    """The prior's channels that are lacking, as text. Too many are refused."""
    lacking = [name for name in known if name not in present]
    listed = ", ".join(lacking[:8]) + f" and {len(lacking) - 8} more" * (len(lacking) > 8)
    if len(lacking) > len(known) / 2:
        raise DecoderError(
            f"{len(lacking)} of the prior's {len(known)} EEG channels are absent or do not work ({listed}), and "
            "at most half may be. Use a prior made with this cap, or name the channels with --montage FILE."
        )
    return listed


class PriorFitter(TangentFitter):
    """``prior`` names its channels as ``cap`` does, and has its classes in the order of the trials'."""

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        cap: Cap,
        trials: Trials,
        settings: Settings,
        prior: Branch,
    ) -> None:
        assert isinstance(prior.front, TangentFrontEnd)
        self._prior, self._start = prior, prior.front
        bands = tuple((low, high) for low, high in prior.front.bands.tolist())
        super().__init__(signals, sfreq, names, cap, trials, replace(settings, bands=bands))

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        wanted = np.isin(self.cap.names, self._prior.channels)
        channels = np.flatnonzero(wanted & self._working(train, wanted, notes)) if wanted.any() else np.empty(0, int)
        if lacking := check_overlap(self._prior.channels, self.cap.only(channels).names):
            notes.append(f"These of the prior's channels are estimated from the others: {lacking}.")
        return channels

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> TangentFrontEnd:
        start = self._start
        present = [self._prior.channels.index(name) for name in self.cap.only(channels).names]
        filling = start.covariance[:, present] @ np.linalg.pinv(start.covariance[np.ix_(present, present)], 1e-6)
        filling[present] = np.eye(len(present))
        filters = np.split(start.filters @ filling, np.cumsum(start.sizes)[:-1])
        return self._front(filters, start.parity, typical(self._of(train, channels)))

    def _weights(self, front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        theirs, own_share = (
            self._prior.classifier.coef / self._prior.classifier.spread,
            len(x) / (len(x) + _PRIORS_WORTH),
        )
        theirs = theirs / max(np.sqrt(np.mean((x @ theirs.T) ** 2)), 1e-9)
        return np.asarray(own_share * super()._weights(front, x, labels) + (1 - own_share) * theirs)

    def without_labels(self, train: np.ndarray, notes: list[str]) -> Branch:
        """The prior's classifier and confidence, behind a front end that is centred on the trials ``train``."""
        channels, prior, span = self.choose_channels(train, notes), self._prior, self.span
        n_given, train = len(train), train[self.usable(channels)[train]]
        if len(train) * self.extent < min(LEAST_SECONDS, n_given * self.extent / 2):
            raise DecoderError("Too little of the EEG is clean. Check the signals, and record another minute.")
        if data_subspace(self._pooled(typical(self._of(train, channels)))).shape[1] < len(channels) / 2:
            raise DecoderError("Most EEG channels are copies of others. Look for bridged electrodes, and record again.")
        lasted = [np.arange(own.n_steps) * own.hop for own in (span, prior.span)]
        return Branch(
            modality=self.modality,
            channels=tuple(self.names[at] for at in channels),
            n_extras=self.n_extras(channels),
            front=self.fit(train, channels, notes),
            classifier=prior.classifier,
            span=span,
            reliability=np.interp(lasted[0], lasted[1], prior.reliability),
            free_reliability=prior.free_reliability,
        )
