"""Fitting the tangent-space decoders. Their front end needs no labels, so one serves every inner fold."""

from collections.abc import Sequence

import numpy as np

from decoders.core.linear import LinearClassifier, standardisation
from decoders.core.trials import Rows
from decoders.eeg.csp import data_subspace
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.riemann.ridge import fit_ridges
from decoders.eeg.riemann.views import MOST_COMPONENTS, components_of, views_of
from decoders.eeg.trials import MEMORY, TRUST, EegTrials
from decoders.model import FrontEnd

_RIDGE, _POPULATIONS_RIDGE = 1.0, 10.0  # people differ far more than one person's trials do


def typical(covariances: np.ndarray) -> np.ndarray:
    """The mean of (n_trials, n_bands, n, n) with each trial at the median power, so that no artefact outweighs it."""
    powers = np.maximum(np.trace(covariances, axis1=2, axis2=3), 1e-300)
    return np.einsum("tb,tbij->bij", np.median(powers, axis=0) / powers / len(powers), covariances)


class TangentFitter(EegTrials):
    is_supervised = False

    def _decoded(self, names: Sequence[str]) -> np.ndarray:
        if self._settings.channels:  # whoever names a channel at the rim wants it
            return np.ones(len(names), bool)
        return np.isin(np.arange(len(names)), views_of(names, self._settings.eeg.spatial)[0])

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> TangentFrontEnd:
        derivation, spatial = self._derive(train, channels), self._settings.eeg.spatial
        means, (matrix, names) = typical(self._of(train, channels)), derivation
        derived = matrix @ self._pooled(means) @ matrix.T
        self._remark_on_rank(data_subspace(derived).shape[1], derivation, notes)
        filters, parities = [], []
        for view in [np.flatnonzero(self._decoded(names)), *views_of(names, spatial)[1:]]:
            own = components_of(derived[np.ix_(view, view)], [names[at] for at in view], MOST_COMPONENTS[spatial])
            filters.append(own[0] @ matrix[view])
            parities.append(own[1])
        return self._front(filters, np.concatenate(parities), means)

    @staticmethod
    def _pooled(means: np.ndarray) -> np.ndarray:
        return np.asarray((means / np.trace(means, axis1=1, axis2=2)[:, None, None]).mean(axis=0))

    def _front(self, filters: Sequence[np.ndarray], parity: np.ndarray, means: np.ndarray) -> TangentFrontEnd:
        """From each view's ``filters``, and the channels' ``means`` (n_bands, n_channels, n_channels)."""
        sizes = tuple(map(len, filters))
        reference = np.zeros((len(sizes), len(means), max(sizes), max(sizes)))
        for room, own in zip(reference, filters, strict=True):
            room[:, : len(own), : len(own)] = own @ means @ own.T
        return TangentFrontEnd(
            sfreq=self._sfreq,
            hop=self._hop,
            window_hops=self._window_hops,
            sos=self._sos,
            filters=np.vstack(filters),
            sizes=sizes,
            reference=(reference + reference.swapaxes(2, 3)) / 2,
            trust=0.0 if self._settings.population else TRUST,
            memory=MEMORY if self._recentres else 0.0,
            bands=np.array(self.bands, float),
            parity=parity,
            covariance=self._pooled(means),
        )

    def _weights(self, front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return fit_ridges(front, x, labels, _POPULATIONS_RIDGE if self._settings.population else _RIDGE)

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        assert isinstance(front, TangentFrontEnd)
        (centre, spread), (x, labels, trials) = standardisation(rows.features, rows.labels), rows.by_trial()
        people = np.zeros(len(x)) if self._trials.people is None else self._trials.people[trials]
        for person in np.unique(people):
            x[people == person] -= x[people == person].mean(axis=0)
        coef = self._weights(front, x, labels) * spread
        return LinearClassifier(centre=centre, spread=spread, coef=coef, intercept=np.zeros(len(coef)))
