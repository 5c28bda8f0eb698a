"""Fitting the Riemannian decoders. Their front end needs no labels, so one serves every inner fold."""

import re
from collections.abc import Sequence

import numpy as np

from decoders.core.linear import LinearClassifier, standardisation
from decoders.core.trials import Rows
from decoders.designs import AUTO, Bands
from decoders.eeg.csp import data_subspace
from decoders.eeg.reference import derive
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.riemann.ridge import fit_ridges
from decoders.eeg.riemann.views import MAX_COMPONENTS, components_of, views_of
from decoders.eeg.trials import MEMORY, TRUST, EegTrials
from decoders.model import FrontEnd

# People differ in the part of mu or beta that responds. Narrow bands find it, at 2.5 times the work of the two wide
# ones, so `auto` takes them where a hop is cheap anyway, and for a population, whose trials are many.
NARROW_BANDS: Bands = ((8.0, 11.0), (11.0, 14.0), (14.0, 19.0), (19.0, 24.0), (24.0, 30.0))
_NARROW_ORDER = 2  # a steeper filter of such a band would lag by most of a window
_SMALL_CAP = 16  # decoded channels, at most

_RIDGE = 1.0
_NARROW_RIDGE = 3.0  # most of the narrow bands hold only noise
_POPULATION_RIDGE = 10.0  # people differ far more than one person's trials do
_POPULATION_FADE = 0.25  # what people's responses have in common is strongest just after the cue

_SIDE = re.compile(r"(left|right)[ _-]?(?:hand|fist)?")


def side_of(class_name: str) -> str | None:
    """The side, left or right, of a class with a name such as "left" or "Right hand". Any other has none."""
    match = _SIDE.fullmatch(class_name.casefold())
    return match[1] if match else None


def robust_mean(covariances: np.ndarray) -> np.ndarray:
    """The mean (n_bands, n, n) of the trials' ``covariances`` (n_trials, n_bands, n, n).

    Each trial is scaled to the median power first, so that no artefact outweighs the rest.
    """
    powers = np.maximum(np.trace(covariances, axis1=2, axis2=3), 1e-300)
    return np.einsum("tb,tbij->bij", np.median(powers, axis=0) / powers / len(powers), covariances)


def pooled_over_bands(means: np.ndarray) -> np.ndarray:
    """The mean (n, n) of the bands' covariances ``means`` (n_bands, n, n), each at unit trace."""
    return np.asarray((means / np.trace(means, axis1=1, axis2=2)[:, None, None]).mean(axis=0))


class TangentFitter(EegTrials):
    """Fits a Riemannian front end, and ridge regressions on its tangent vectors."""

    is_supervised = False

    def _filter_bank(self) -> tuple[Bands, int]:
        settings = self._settings
        if settings.eeg_decoder == AUTO and not settings.bands and (settings.population or self._has_small_cap()):
            return NARROW_BANDS, _NARROW_ORDER
        return super()._filter_bank()

    def _has_small_cap(self) -> bool:
        names = derive(self.cap, self._settings, None).names
        return bool(self._is_decoded(names).sum() <= _SMALL_CAP)

    def _fade(self) -> float:
        return _POPULATION_FADE if self._settings.population else 1.0

    def _is_decoded(self, names: Sequence[str]) -> np.ndarray:
        if self._settings.channels:  # whoever names a channel at the rim wants it
            return np.ones(len(names), bool)
        return np.isin(np.arange(len(names)), views_of(names, self._settings.eeg.spatial)[0])

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> TangentFrontEnd:
        """Fit the views' spatial filters and reference covariances to the trials ``train``, on ``channels``."""
        spatial = self._settings.eeg.spatial
        derivation = self._derive(train, channels)
        matrix, names = derivation
        means = robust_mean(self._band_covariances(train, channels))
        covariance = matrix @ pooled_over_bands(means) @ matrix.T  # of the derived channels
        self._note_rank(data_subspace(covariance).shape[1], derivation, notes)

        views = views_of(names, spatial)
        views[0] = np.flatnonzero(self._is_decoded(names))
        filters = []
        parities = []
        for view in views:
            view_names = [names[index] for index in view]
            components, parity = components_of(covariance[np.ix_(view, view)], view_names, MAX_COMPONENTS[spatial])
            filters.append(components @ matrix[view])
            parities.append(parity)
        return self._front_end(filters, np.concatenate(parities), means)

    def _front_end(self, filters: Sequence[np.ndarray], parity: np.ndarray, means: np.ndarray) -> TangentFrontEnd:
        """Build the front end from each view's ``filters``, and the ``means`` (n_bands, n_channels, n_channels)."""
        sizes = tuple(map(len, filters))
        reference = np.zeros((len(sizes), len(means), max(sizes), max(sizes)))
        for view, size in enumerate(sizes):
            reference[view, :, :size, :size] = filters[view] @ means @ filters[view].T
        return TangentFrontEnd(
            sfreq=self._sfreq,
            hop=self._hop,
            window_hops=self._window_hops,
            sos=self._sos,
            filters=np.vstack(filters),
            sizes=sizes,
            reference=(reference + reference.swapaxes(2, 3)) / 2,
            trust=0.0 if self._settings.population else TRUST,
            memory=MEMORY if self.recentres else 0.0,
            bands=np.array(self.bands, float),
            parity=parity,
            covariance=pooled_over_bands(means),
        )

    def _fit_weights(self, front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Weights (n_classes, n_features) for the centred tangent vectors ``x`` (n_trials, n_features)."""
        if self._settings.population:
            classes = self._trials.classes
            mirrors = len(classes) == 2 and set(map(side_of, classes)) == {"left", "right"}
            return fit_ridges(front, x, labels, _POPULATION_RIDGE, mirrors=mirrors)
        return fit_ridges(front, x, labels, _NARROW_RIDGE if self.bands == NARROW_BANDS else _RIDGE)

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        """Fit the classifier to each trial's mean tangent vector, centred person by person."""
        assert isinstance(front, TangentFrontEnd)
        centre, spread = standardisation(rows.features, rows.labels)
        x, labels, trials = rows.by_trial()
        people = np.zeros(len(x)) if self._trials.people is None else self._trials.people[trials]
        for person in np.unique(people):
            x[people == person] -= x[people == person].mean(axis=0)
        coef = self._fit_weights(front, x, labels) * spread
        return LinearClassifier(centre=centre, spread=spread, coef=coef, intercept=np.zeros(len(coef)))
