"""Fitting the fNIRS decoders: the scalp's regression, spatial filters and the classifier."""

from dataclasses import replace

import numpy as np

from decoders.core.linear import CLASSIFIERS, LinearClassifier, standardisation
from decoders.core.settings import BASELINE_SECONDS
from decoders.core.trials import Rows
from decoders.designs import FEATURES
from decoders.eeg.csp import class_means, data_subspace, fit_csp
from decoders.errors import DecoderError
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.mixing import Mixing
from decoders.fnirs.probe import nearest_shorts
from decoders.fnirs.short_channels import LAG_STEP, MOST_LAG, beside, best_short, embedded, fit_tcca, task_regressors
from decoders.fnirs.trials import FnirsTrials
from decoders.model import FrontEnd


def require_sources(count: int) -> None:
    if not count:
        raise DecoderError("--scalp tcca needs short pairs or auxiliary signals, and has none. Name some with --aux.")


class FnirsFitter(FnirsTrials):
    is_supervised = True

    @property
    def _scalp(self) -> str:
        return self._settings.scalp or self._settings.fnirs.scalp

    def _rows(self, trial: int) -> np.ndarray:
        return np.arange(self._edges[trial, 0], self._edges[trial, 1], self._hop)

    def _samples(self, train: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The trials' haemoglobin, a row each hop: (n_rows, 2, n_pairs)."""
        return np.concatenate([self.blood_of(trial)[:: self._hop, :, order] for trial in train])

    def _task(self, train: np.ndarray) -> np.ndarray:
        trials, parts = self._trials, []
        for run in np.unique(trials.runs[train]):
            members = train[trials.runs[train] == run]
            times = self.signals[run].timestamps[np.concatenate([self._rows(trial) for trial in members])]
            labels = np.eye(len(trials.classes))[trials.labels[members]]
            parts.append(task_regressors(times, trials.onsets[members], labels, self.span.last + 4))
        return np.concatenate(parts)

    def _regress(self, train: np.ndarray, order: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
        """Each long pair's short one, as a place in ``order`` or -1, and the shares (2, n_long) of it."""
        blood, shorts = self._samples(train, order), np.flatnonzero(self._short[order])
        works = np.repeat(~self._bad[train][:, order], [len(self._rows(trial)) for trial in train], axis=0)
        if self._scalp == "glm":
            blood = beside(self._task(train), blood)
        short_pairs, fits = [self.pairs[at] for at in order[shorts]], []
        for long in range(len(order) - len(shorts)):
            near = shorts if self._scalp == "glm" else shorts[nearest_shorts(self.pairs[order[long]], short_pairs)]
            best, share = best_short(blood[:, :, long], blood[:, :, near], works[:, near] & works[:, long, None])
            fits.append((-1 if best < 0 else int(near[best]), share))
        return tuple(short for short, _ in fits), np.column_stack([share for _, share in fits])

    def _sources(self, run: int, shorts: np.ndarray) -> np.ndarray:
        return np.hstack((self._blood[run][:, 0, shorts], self._blood[run][:, 1, shorts], self._aux[run]))

    def _tcca(self, train: np.ndarray, order: np.ndarray, notes: list[str]) -> Mixing:
        shorts, n_long = order[self._short[order]], int((~self._short[order]).sum())
        require_sources(len(shorts) + self._n_aux)
        lag = max(round(LAG_STEP * self._sfreq), 1)
        n_lags, runs = int(MOST_LAG * self._sfreq / lag + 0.5) + 1, self._trials.runs
        sources = {run: self._sources(run, shorts) for run in np.unique(runs[train])}
        past = np.concatenate([embedded(sources[runs[trial]], self._rows(trial), lag, n_lags) for trial in train])
        task, long = self._task(train), self._samples(train, order[:n_long])
        long, past = (beside(task, own).reshape(len(task), -1) for own in (long, past))
        filters, shares = fit_tcca(long, past)
        if not len(filters):
            notes.append("No tCCA regressor correlates with the long pairs, so nothing is taken out of them.")
            filters, shares = np.zeros((1, past[0].size)), np.zeros((2 * n_long, 1))
        return Mixing(
            weights=np.array([np.eye(n_long, len(order))] * 2),
            n_short=len(shorts),
            n_aux=self._n_aux,
            lag=lag,
            regressors=filters.reshape(len(filters), n_lags, -1),
            shares=shares.reshape(2, n_long, -1),
        )

    def _cleaned(self, trial: int, order: np.ndarray, mixing: Mixing) -> np.ndarray:
        """A trial's window less its baseline, after ``mixing``: (n_rows, 2, n_outputs)."""
        values = np.einsum("ckp,tcp->tck", mixing.weights, self._samples(np.array([trial]), order))
        if mixing.regressors is not None and mixing.shares is not None:
            sources = self._sources(self._trials.runs[trial], order[self._short[order]])
            past = embedded(sources, self._rows(trial), mixing.lag, mixing.regressors.shape[1])
            values -= np.einsum("ckr,tr->tck", mixing.shares, np.einsum("rls,tls->tr", mixing.regressors, past))
        return self.response(values)

    @staticmethod
    def _subtracting(shorts: tuple[int, ...], shares: np.ndarray, n_pairs: int) -> Mixing:
        weights = np.array([np.eye(len(shorts), n_pairs)] * 2)
        weights[:, range(len(shorts)), shorts] -= shares
        return Mixing(weights=weights)

    def by_pair(self, train: np.ndarray, channels: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The long pairs, and their mean HbO and HbR (n_trials, n_long, 2) less the scalp's as fitted on ``train``."""
        order, usable = self.pairs_of(channels), self.usable(channels)
        mixing = self._subtracting(*self._regress(train[usable[train]], order), len(order))
        features = np.full((len(usable), mixing.weights.shape[1], 2), np.nan)
        for trial in np.flatnonzero(usable).tolist():
            features[trial] = self._cleaned(trial, order, mixing).mean(axis=0).T
        long = order[: features.shape[1]]
        return [self.pairs[at].name for at in long], np.where(self._bad[:, long, None], np.nan, features)

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.by_pair(train, channels)[1][train]).reshape(len(train), -1)

    def _with_patterns(self, train: np.ndarray, order: np.ndarray, mixing: Mixing) -> Mixing:
        """Common spatial patterns of HbO and of HbR, after the scalp has been taken out."""
        windows = [self._cleaned(trial, order, mixing) for trial in train]
        covariances = np.array([np.einsum("tci,tcj->cij", window, window) for window in windows])
        means = [class_means(own, self._trials.labels[train]) for own in covariances.swapaxes(0, 1)]
        bases = [data_subspace(own.mean(axis=0)) for own in means]
        count = min(max(self._settings.fnirs.n_filters, len(means[0])), *(basis.shape[1] for basis in bases))
        filters = np.array(
            [fit_csp(*own, count, self._settings.csp_shrinkage) for own in zip(means, bases, strict=True)]
        )
        # A filter's sign is arbitrary, but a peak is a maximum of HbO and a minimum of HbR.
        pulls = np.einsum("ckp,cp->ck", filters, np.mean([window.mean(axis=0) for window in windows], axis=0))
        filters *= np.where(pulls * [[1], [-1]] < 0, -1, 1)[:, :, None]
        shares = None if mixing.shares is None else filters @ mixing.shares
        return replace(mixing, weights=filters @ mixing.weights, shares=shares)

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FnirsFrontEnd:
        order, span = self.pairs_of(channels), self.span
        mixing = self._tcca(train, order, notes) if self._scalp == "tcca" else None
        shorts, shares = self._regress(train, order)
        if self._settings.fnirs.n_filters:
            mixing = self._with_patterns(train, order, mixing or self._subtracting(shorts, shares, len(order)))
        if mixing:
            shorts, shares = (-1,) * mixing.weights.shape[1], np.zeros(mixing.weights.shape[:2])
        window_hops = max(round((span.last - span.first) / span.hop), 2)
        return FnirsFrontEnd(
            sfreq=self._sfreq,
            hop=self._hop,
            window_hops=window_hops,
            lag_hops=max(round(span.last / span.hop), window_hops),
            baseline_hops=max(round(BASELINE_SECONDS / span.hop), 1),
            raw_light=self._raw_light,
            unmix=self._unmix[order],
            sos=self._sos,
            shorts=shorts,
            scalp_share=shares,
            n_phases=self._n_phases,
            motion=self._settings.motion,
            mixing=mixing,
        )

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        """The mean of the design's classifiers, which is a linear one too."""
        design, kinds = self._settings.fnirs, np.repeat(FEATURES, front.n_features // len(FEATURES))
        coef, intercept = np.zeros((len(self._trials.classes), front.n_features)), np.zeros(len(self._trials.classes))
        for member in design.members:
            fitted = CLASSIFIERS[design.classifier](rows.features[:, np.isin(kinds, member)], rows.labels)
            coef[:, np.isin(kinds, member)] += fitted.coef / len(design.members)
            intercept += fitted.intercept / len(design.members)
        centre, spread = standardisation(rows.features, rows.labels)
        return LinearClassifier(centre=centre, spread=spread, coef=coef, intercept=intercept)
