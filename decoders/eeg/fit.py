"""Fitting the log-variance decoders of EEG: common spatial patterns (CSP), and plain band power."""

from dataclasses import replace

import numpy as np

from decoders.core.linear import CLASSIFIERS, LinearClassifier
from decoders.core.trials import Rows
from decoders.eeg.ajd import most_informative
from decoders.eeg.csp import class_means, data_subspace, fit_csp, shrunk
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.trials import MEMORY, TRUST, EegTrials
from decoders.model import FrontEnd


class VarianceFitter(EegTrials):
    """Fits a log-variance front end, and an LDA or SVM on its features."""

    @property
    def is_supervised(self) -> bool:
        """Whether the front end depends on the labels: CSP does, and band power does not."""
        return self._settings.eeg.spatial != "channels"

    def _spatial_filters(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> np.ndarray:
        """Filters (n_bands, n_filters, n_channels), with the derivation folded in."""
        design = self._settings.eeg
        derivation = self._derive(train, channels)
        matrix = derivation.matrix
        if design.spatial == "channels":
            return np.array([matrix] * len(self._sos))

        labels = self._trials.labels[train]
        by_band = self._band_covariances(train, channels).swapaxes(0, 1)
        means_by_band = [class_means(matrix @ covariances @ matrix.T, labels) for covariances in by_band]
        basis = data_subspace(np.mean(means_by_band, axis=(0, 1)))
        rank = basis.shape[1]
        self._note_rank(rank, derivation, notes)
        n_wanted = max(self._settings.n_filters or design.n_filters, 2 * len(self._trials.classes))
        n_filters = min(n_wanted, rank)
        shrinkage = self._settings.csp_shrinkage
        filters = []
        for means in means_by_band:
            if design.spatial == "csp":
                filters.append(fit_csp(means, basis, n_filters, shrinkage))
            else:
                filters.append(most_informative(shrunk(means, basis, shrinkage), n_filters) @ basis.T)
        return np.asarray(np.array(filters) @ matrix)

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> EegFrontEnd:
        """Fit the front end to the trials ``train``, on ``channels``."""
        filters = self._spatial_filters(train, channels, notes)
        front = EegFrontEnd(
            sfreq=self._sfreq, hop=self._hop, window_hops=self._window_hops, sos=self._sos, filters=filters
        )
        if not self.recentres:
            return front
        variances = ((filters @ self._band_covariances(train, channels)) * filters).sum(axis=3)
        reference = np.log(np.maximum(variances, 1e-300)).mean(axis=0).ravel()
        return replace(front, reference=reference, trust=0.0 if self._settings.population else TRUST, memory=MEMORY)

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        """Fit the design's classifier to the windows ``rows``. Those that overlap do not count as independent."""
        independent_per_trial = self.extent / (self._window_hops * self.span.hop)
        n_independent = min(len(rows.labels), len(np.unique(rows.trials)) * independent_per_trial)
        return CLASSIFIERS[self._settings.eeg.classifier](rows.features, rows.labels, n_independent)
