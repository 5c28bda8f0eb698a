"""Fitting the log-variance decoders of EEG: common spatial patterns, and plain band power."""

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
    @property
    def is_supervised(self) -> bool:
        return self._settings.eeg.spatial != "channels"

    def _filters(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> np.ndarray:
        derivation, settings, design = self._derive(train, channels), self._settings, self._settings.eeg
        matrix, labels = derivation.matrix, self._trials.labels[train]
        if design.spatial == "channels":
            return np.array([matrix] * len(self._sos))
        means = [class_means(matrix @ band @ matrix.T, labels) for band in self._of(train, channels).swapaxes(0, 1)]
        basis = data_subspace(np.mean(means, axis=(0, 1)))
        self._remark_on_rank(basis.shape[1], derivation, notes)
        count = min(max(settings.n_filters or design.n_filters, 2 * len(self._trials.classes)), basis.shape[1])
        if design.spatial == "csp":
            filters = [fit_csp(band, basis, count, settings.csp_shrinkage) for band in means]
        else:
            filters = [most_informative(shrunk(band, basis, settings.csp_shrinkage), count) @ basis.T for band in means]
        return np.asarray(np.array(filters) @ matrix)

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> EegFrontEnd:
        filters = self._filters(train, channels, notes)
        front = EegFrontEnd(
            sfreq=self._sfreq, hop=self._hop, window_hops=self._window_hops, sos=self._sos, filters=filters
        )
        if not self._recentres:
            return front
        variances = ((filters @ self._of(train, channels)) * filters).sum(axis=3)
        reference = np.log(np.maximum(variances, 1e-300)).mean(axis=0).ravel()
        return replace(front, reference=reference, trust=0.0 if self._settings.population else TRUST, memory=MEMORY)

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        apart = self.extent / (self._window_hops * self.span.hop)  # windows of a trial that do not overlap
        n_independent = min(len(rows.labels), len(np.unique(rows.trials)) * apart)
        return CLASSIFIERS[self._settings.eeg.classifier](rows.features, rows.labels, n_independent)
