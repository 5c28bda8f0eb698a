"""Transfer learning from a prior: another Riemannian model, whose views and weights are moved to this person.

The person's cap, sampling rate and signal may all differ from the prior's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoders.core.fitter import hops_by_trial, rows_of
from decoders.core.linear import LinearClassifier, standardisation
from decoders.core.settings import Settings
from decoders.core.spelling import option
from decoders.core.trials import Signal, Trials
from decoders.designs import Bands
from decoders.eeg.csp import data_subspace
from decoders.eeg.guard.covariance import fit_cap_covariance
from decoders.eeg.reference import Cap, check_names, derive
from decoders.eeg.riemann.fit import TangentFitter, pooled_over_bands, robust_mean
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.riemann.small_cap import on_channels
from decoders.errors import DecoderError
from decoders.model import Branch

LEAST_SECONDS = 20.0  # of signal without labels
_TOO_LITTLE = "Too little of the EEG is clean. Check the signals, and record another minute."
_LEAST_SHARED = 2  # electrodes
_LEAST_WEIGHT_KEPT = 0.1  # of the weights' norm. Of left against right, C3 and C4 keep 0.3, and the midline 0.05

# How many of the new trials a prior counts for, if its scores follow their classes as well as is usual.
_OTHER_PEOPLE = 15
_SHARE_OF_OWN = 0.5  # of the person's own earlier trials
_MOST_OF_OWN = 90
_USUAL_CORRELATION = 0.35  # of a prior's scores with the classes, which is an AUC of about 0.7
_TRUST_IN_USUAL = 10  # trials that this expectation is worth, against the correlation in the person's trials


class PriorBranch(NamedTuple):
    """The branch that training starts from. It names its channels as they are compared."""

    branch: Branch
    n_own_trials: int = 0  # of this person's, if it is their earlier model


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(names[:8]) + more


def _weights_of(branch: Branch) -> np.ndarray:
    """A branch's weights (n_classes, n_features), for features that are not standardised."""
    return np.asarray(branch.linear_classifier.coef / branch.linear_classifier.spread)


def for_cap(prior: Branch, cap: Cap, settings: Settings) -> Branch:
    """The prior as it is, if the cap has most of its channels, and otherwise cut down to those that it has.

    It is always cut down to the channels that ``settings`` choose. Cutting loses a regression on the EOG, so a prior
    with electrodes off the scalp is kept for longer.
    """
    least_share = 0.5 if prior.n_extras else 0.75
    if not settings.channels and np.isin(prior.channels, cap.names).mean() >= least_share:
        return prior
    on_scalp = prior.channels[: len(prior.channels) - prior.n_extras]
    shared = [name for name in derive(cap, settings, None).names if name in on_scalp]
    if len(shared) < _LEAST_SHARED:
        raise DecoderError(
            f"A prior needs {_LEAST_SHARED} of its EEG channels ({_listed(on_scalp)}), and there are {len(shared)}. "
            f"Use a prior made with this cap, or name the channels with {option('montage', 'FILE')}."
        )
    small = on_channels(prior, shared)
    if np.linalg.norm(_weights_of(small)) < _LEAST_WEIGHT_KEPT * np.linalg.norm(_weights_of(prior)):
        raise DecoderError(
            f"The prior can hardly tell the classes apart on {_listed(shared)}. Add electrodes over the areas that "
            f"respond, such as C3 and C4 for the hands, or leave out {option('prior')}."
        )
    return small


class PriorFitter(TangentFitter):
    """Fits a Riemannian decoder that starts from a ``prior``.

    The prior has its classes in the order of the trials'.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        cap: Cap,
        trials: Trials,
        settings: Settings,
        prior: PriorBranch,
    ) -> None:
        check_names(cap, settings)
        self._prior = for_cap(prior.branch, cap, settings)
        self._is_cut_down = self._prior is not prior.branch
        self._n_prior_trials = min(max(_SHARE_OF_OWN * prior.n_own_trials, _OTHER_PEOPLE), _MOST_OF_OWN)
        assert isinstance(self._prior.front, TangentFrontEnd)
        self._prior_front = self._prior.front
        bands = tuple((low, high) for low, high in self._prior_front.bands.tolist())
        super().__init__(signals, sfreq, names, cap, trials, replace(settings, bands=bands))

    def _filter_bank(self) -> tuple[Bands, int]:
        return self._settings.eeg_bands, self._prior_front.sos.shape[1]  # a band-pass has one section for each order

    def _fade(self) -> float:
        return self._prior.span.fade

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """Those of the prior's channels that this cap has, and that work."""
        wanted = np.isin(self.cap.names, self._prior.channels)
        channels = np.flatnonzero(wanted & self._working_channels(train, wanted, notes))
        known = self._prior.channels
        working = self.cap.only(channels).names
        lacking = [name for name in known if name not in working]
        if len(lacking) > len(known) / 2:
            raise DecoderError(
                f"{len(lacking)} of the {len(known)} EEG channels that the prior is to use are absent or do not work "
                f"({_listed(lacking)}), and at most half may be. Check the signals, or name those that work with "
                f"{option('channels')}."
            )
        if self._is_cut_down:
            notes.append(f"The prior is cut down to {len(known)} of its channels: {_listed(known)}.")
        if lacking:
            notes.append(f"These of the prior's channels are estimated from the others: {_listed(lacking)}.")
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
        """A weighted mean of the person's weights and the prior's, both scaled to give scores with an rms of 1.

        The prior counts for more, the better it scores these trials. If it is clearly wrong, it does not count.
        """
        prior_weights = _weights_of(self._prior)
        prior_weights = prior_weights / max(np.sqrt(np.mean((x @ prior_weights.T) ** 2)), 1e-9)
        targets = np.eye(len(prior_weights))[labels]
        targets -= targets.mean(axis=0)
        correlation = np.mean(x @ prior_weights.T * targets) / targets.std()
        expected = np.average([correlation, _USUAL_CORRELATION], weights=[len(x), _TRUST_IN_USUAL])
        n_prior_trials = self._n_prior_trials * max(float(expected), 0.0) / _USUAL_CORRELATION
        personal_weights = super()._fit_weights(front, x, labels)
        personal_share = len(x) / (len(x) + n_prior_trials)
        return np.asarray(personal_share * personal_weights + (1 - personal_share) * prior_weights)

    def _classifier_for(self, front: TangentFrontEnd, train: np.ndarray, channels: np.ndarray) -> LinearClassifier:
        """The prior's classifier. One that was cut down takes its features' centre and spread from ``train``."""
        classifier = self._prior.linear_classifier
        if not self._is_cut_down:
            return classifier
        features = rows_of(self.span, hops_by_trial(self, front, channels, self._trials, train), self._trials).features
        if not len(features):
            raise DecoderError(_TOO_LITTLE)
        centre, spread = standardisation(features, np.zeros(len(features), int))
        return replace(classifier, centre=centre, spread=spread, coef=classifier.coef * spread)

    def without_labels(self, train: np.ndarray, notes: list[str]) -> Branch:
        """A branch with the prior's classifier and reliability, whose front end is centred on the trials ``train``."""
        prior = self._prior
        channels = self.choose_channels(train, notes)
        n_given = len(train)
        train = train[self.usable(channels)[train]]
        if len(train) * self.extent < min(LEAST_SECONDS, n_given * self.extent / 2):
            raise DecoderError(_TOO_LITTLE)
        covariance = pooled_over_bands(robust_mean(self._band_covariances(train, channels)))
        if data_subspace(covariance).shape[1] < len(channels) / 2:
            raise DecoderError("Most EEG channels are copies of others. Look for bridged electrodes, and record again.")
        step_times = np.arange(self.span.n_steps) * self.span.hop
        prior_step_times = np.arange(prior.span.n_steps) * prior.span.hop
        front = self.fit(train, channels, notes)
        return Branch(
            modality=self.modality,
            channels=tuple(self.names[index] for index in channels),
            n_extras=self.n_extras(channels),
            front=front,
            classifier=self._classifier_for(front, train, channels),
            span=self.span,
            reliability=np.interp(step_times, prior_step_times, prior.reliability),
            free_reliability=prior.free_reliability,
            cap_covariance=fit_cap_covariance(
                self.signals, self._sfreq, channels, self._trials, train, self._settings.window, self.bands
            ),
        )
