"""Transfer learning from a prior: another Riemannian model, whose views and weights are moved to this person.

The person's cap, sampling rate and signal may all differ from the prior's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoders.core.settings import Settings
from decoders.core.spelling import option
from decoders.core.trials import Signal, Trials
from decoders.eeg.csp import data_subspace
from decoders.eeg.guard.covariance import fit_cap_covariance
from decoders.eeg.reference import Cap
from decoders.eeg.riemann.fit import TangentFitter, pooled_over_bands, robust_mean
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import DecoderError
from decoders.model import Branch

LEAST_SECONDS = 20.0  # of signal without labels
_PRIOR_TRIALS = 15  # the prior counts for as much as so many of the person's trials


def check_overlap(known: Sequence[str], present: Sequence[str]) -> str:
    """List, as text, the prior's channels ``known`` that are not ``present``. More than half are refused."""
    lacking = [name for name in known if name not in present]
    listed = ", ".join(lacking[:8])
    if len(lacking) > 8:
        listed += f" and {len(lacking) - 8} more"
    if len(lacking) > len(known) / 2:
        raise DecoderError(
            f"{len(lacking)} of the prior's {len(known)} EEG channels are absent or do not work ({listed}), and at "
            f"most half may be. Use a prior made with this cap, or name the channels with {option('montage', 'FILE')}."
        )
    return listed


class PriorFitter(TangentFitter):
    """Fits a Riemannian decoder that starts from a ``prior``.

    The prior names its channels as ``cap`` does, and has its classes in the order of the trials'.
    """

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
        self._prior = prior
        self._prior_front = prior.front
        bands = tuple((low, high) for low, high in prior.front.bands.tolist())
        super().__init__(signals, sfreq, names, cap, trials, replace(settings, bands=bands))

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """Those of the prior's channels that this cap has, and that work."""
        wanted = np.isin(self.cap.names, self._prior.channels)
        channels = np.empty(0, int)
        if wanted.any():
            channels = np.flatnonzero(wanted & self._working_channels(train, wanted, notes))
        lacking = check_overlap(self._prior.channels, self.cap.only(channels).names)
        if lacking:
            notes.append(f"These of the prior's channels are estimated from the others: {lacking}.")
        return channels

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> TangentFrontEnd:
        """Keep the prior's spatial filters, and fit the reference covariances to the trials ``train``.

        A channel that is lacking is estimated from the others, by regression under the prior's covariance.
        """
        prior = self._prior_front
        present = [self._prior.channels.index(name) for name in self.cap.only(channels).names]
        inverse = np.linalg.pinv(prior.covariance[np.ix_(present, present)], 1e-6)
        to_prior_channels = prior.covariance[:, present] @ inverse
        to_prior_channels[present] = np.eye(len(present))
        filters = np.split(prior.filters @ to_prior_channels, np.cumsum(prior.sizes)[:-1])
        return self._front_end(filters, prior.parity, robust_mean(self._band_covariances(train, channels)))

    def _fit_weights(self, front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """A weighted mean of the person's weights and the prior's, both scaled to give scores with an rms of 1."""
        classifier = self._prior.linear_classifier
        prior_weights = classifier.coef / classifier.spread
        prior_weights = prior_weights / max(np.sqrt(np.mean((x @ prior_weights.T) ** 2)), 1e-9)
        personal_weights = super()._fit_weights(front, x, labels)
        personal_share = len(x) / (len(x) + _PRIOR_TRIALS)
        return np.asarray(personal_share * personal_weights + (1 - personal_share) * prior_weights)

    def without_labels(self, train: np.ndarray, notes: list[str]) -> Branch:
        """A branch with the prior's classifier and reliability, whose front end is centred on the trials ``train``."""
        prior = self._prior
        channels = self.choose_channels(train, notes)
        n_given = len(train)
        train = train[self.usable(channels)[train]]
        if len(train) * self.extent < min(LEAST_SECONDS, n_given * self.extent / 2):
            raise DecoderError("Too little of the EEG is clean. Check the signals, and record another minute.")
        covariance = pooled_over_bands(robust_mean(self._band_covariances(train, channels)))
        if data_subspace(covariance).shape[1] < len(channels) / 2:
            raise DecoderError("Most EEG channels are copies of others. Look for bridged electrodes, and record again.")
        step_times = np.arange(self.span.n_steps) * self.span.hop
        prior_step_times = np.arange(prior.span.n_steps) * prior.span.hop
        return Branch(
            modality=self.modality,
            channels=tuple(self.names[index] for index in channels),
            n_extras=self.n_extras(channels),
            front=self.fit(train, channels, notes),
            classifier=prior.classifier,
            span=self.span,
            reliability=np.interp(step_times, prior_step_times, prior.reliability),
            free_reliability=prior.free_reliability,
            cap_covariance=fit_cap_covariance(
                self.signals, self._sfreq, channels, self._trials, train, self._settings.window, self.bands
            ),
        )
