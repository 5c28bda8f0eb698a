"""Fitting the fNIRS decoders: short-channel regression or tCCA, spatial filters, and the classifier."""

from dataclasses import replace

import numpy as np

from decoders.core.hops import UNUSABLE, Hops, join_hops
from decoders.core.linear import CLASSIFIERS, LinearClassifier, standardisation
from decoders.core.settings import BASELINE_SECONDS
from decoders.core.spelling import option
from decoders.core.trials import Rows, Signal
from decoders.designs import FEATURES
from decoders.eeg.csp import class_means, data_subspace, fit_csp
from decoders.errors import DecoderError
from decoders.fnirs.estimate import MOST_PAIRS, pair_covariance
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.matched_filter import fit_matched_filter
from decoders.fnirs.mixing import Mixing
from decoders.fnirs.probe import nearest_shorts
from decoders.fnirs.short_channels import (
    LAG_STEP,
    MOST_LAG,
    best_short,
    delay_embedding,
    fit_tcca,
    regress_out,
    task_regressors,
)
from decoders.fnirs.trials import FnirsTrials
from decoders.model import FrontEnd

_NOISE_STEP = 1.0  # seconds between the windows from which the noise is learnt
_MOST_MATCHED_WITH_SHORTS = 0.5  # of the score: short pairs clean the other classifiers' features too
_BLOCK_HOPS = 2048  # that are worked out at a time


def require_sources(count: int) -> None:
    """Refuse tCCA if the ``count`` of short pairs and auxiliary signals is 0."""
    if not count:
        raise DecoderError(
            f"{option('scalp', 'tcca')} needs short pairs or auxiliary signals, and has none. "
            f"Name some with {option('aux')}."
        )


def _as_mixing(shorts: tuple[int, ...], shares: np.ndarray, n_pairs: int) -> Mixing:
    """Short-channel regression as a mixing: each long pair, less ``shares`` (2, n_long) of its short pair."""
    weights = np.array([np.eye(len(shorts), n_pairs)] * 2)
    weights[:, range(len(shorts)), shorts] -= shares
    return Mixing(weights=weights)


def _is_near(times: np.ndarray, moments: np.ndarray, seconds: float) -> np.ndarray:
    """Which ``times`` lie within so many ``seconds`` of one of the ascending ``moments``."""
    return np.asarray(np.searchsorted(moments, times - seconds, "right") < np.searchsorted(moments, times + seconds))


class FnirsFitter(FnirsTrials):
    """Fits an fNIRS front end, and an LDA or SVM on its features.

    In the methods, ``chosen`` holds the indices of the pairs that are decoded, long ones first. Regressions are fitted
    to one sample of each hop of the training trials, and those samples are called rows.
    """

    is_supervised = True

    @property
    def _scalp_method(self) -> str:
        return self._settings.scalp or self._settings.fnirs.scalp

    def _row_indices(self, trial: int) -> np.ndarray:
        """Where a trial's rows are in its run."""
        return np.arange(self._edges[trial, 0], self._edges[trial, 1], self._hop)

    def _hb_rows(self, train: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The trials' HbO and HbR: (n_rows, 2, n_chosen)."""
        return np.concatenate([self._trial_hb(trial)[:: self._hop, :, chosen] for trial in train])

    def _task_design(self, train: np.ndarray) -> np.ndarray:
        """The design matrix (n_rows, n_regressors) of the responses to the task."""
        trials = self._trials
        parts = []
        for run in np.unique(trials.runs[train]):
            in_run = train[trials.runs[train] == run]
            rows = np.concatenate([self._row_indices(trial) for trial in in_run])
            times = self.signals[run].timestamps[rows]
            one_hot = np.eye(len(trials.classes))[trials.labels[in_run]]
            parts.append(task_regressors(times, trials.onsets[in_run], one_hot, self.span.last + 4))
        return np.concatenate(parts)

    def _fit_short_channels(self, train: np.ndarray, chosen: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
        """Each long pair's short pair, as an index into ``chosen`` or -1, and its coefficients (2, n_long)."""
        hb = self._hb_rows(train, chosen)
        rows_per_trial = [len(self._row_indices(trial)) for trial in train]
        works = np.repeat(~self._bad[train][:, chosen], rows_per_trial, axis=0)
        if self._scalp_method == "glm":
            hb = regress_out(self._task_design(train), hb)
        shorts = np.flatnonzero(self._is_short[chosen])
        short_pairs = [self.pairs[index] for index in chosen[shorts]]
        partners = []
        shares = []
        for long in range(len(chosen) - len(shorts)):
            candidates = shorts
            if self._scalp_method != "glm":
                candidates = shorts[nearest_shorts(self.pairs[chosen[long]], short_pairs)]
            both_work = works[:, candidates] & works[:, long, None]
            best, share = best_short(hb[:, :, long], hb[:, :, candidates], both_work)
            partners.append(-1 if best < 0 else int(candidates[best]))
            shares.append(share)
        return tuple(partners), np.column_stack(shares)

    def _delayed_sources(self, trial: int, shorts: np.ndarray, lag: int, n_lags: int) -> np.ndarray:
        """The short pairs' HbO, their HbR, and the auxiliary signals at a trial's rows: (n_rows, n_lags, n_sources)."""
        run = self._trials.runs[trial]
        first, stop = self._edges[trial]
        start = max(first - lag * n_lags, 0)
        hb = self._hb[run][start:stop]
        sources = np.hstack((hb[:, 0, shorts], hb[:, 1, shorts], self._aux[run][start:stop]))
        return delay_embedding(sources, self._row_indices(trial) - start, lag, n_lags)

    def _fit_tcca(self, train: np.ndarray, chosen: np.ndarray, notes: list[str]) -> Mixing:
        """The mixing that takes the tCCA regressors out of the long pairs."""
        shorts = chosen[self._is_short[chosen]]
        n_long = len(chosen) - len(shorts)
        require_sources(len(shorts) + self._n_aux)
        lag = max(round(LAG_STEP * self._sfreq), 1)
        n_lags = int(MOST_LAG * self._sfreq / lag + 0.5) + 1
        delayed = np.concatenate([self._delayed_sources(trial, shorts, lag, n_lags) for trial in train])

        task = self._task_design(train)
        long_hb = regress_out(task, self._hb_rows(train, chosen[:n_long])).reshape(len(task), -1)
        delayed = regress_out(task, delayed).reshape(len(task), -1)
        filters, shares = fit_tcca(long_hb, delayed)
        if not len(filters):
            notes.append("No tCCA regressor correlates with the long pairs, so nothing is taken out of them.")
            filters = np.zeros((1, delayed.shape[1]))
            shares = np.zeros((2 * n_long, 1))
        return Mixing(
            weights=np.array([np.eye(n_long, len(chosen))] * 2),
            n_short=len(shorts),
            n_aux=self._n_aux,
            lag=lag,
            regressors=filters.reshape(len(filters), n_lags, -1),
            shares=shares.reshape(2, n_long, -1),
        )

    def _mixed_window(self, trial: int, chosen: np.ndarray, mixing: Mixing) -> np.ndarray:
        """A trial's window after ``mixing``, less its baseline: (n_rows, 2, n_outputs)."""
        values = np.einsum("ckp,tcp->tck", mixing.weights, self._hb_rows(np.array([trial]), chosen))
        if mixing.regressors is not None and mixing.shares is not None:
            shorts = chosen[self._is_short[chosen]]
            delayed = self._delayed_sources(trial, shorts, mixing.lag, mixing.regressors.shape[1])
            nuisance = np.einsum("rls,tls->tr", mixing.regressors, delayed)
            values -= np.einsum("ckr,tr->tck", mixing.shares, nuisance)
        return self._baseline_corrected(values)

    def by_pair(self, train: np.ndarray, channels: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The long pairs' names, and their mean HbO and HbR (n_trials, n_long, 2) in µM; NaN where they fail.

        The short-channel regression is fitted to the trials ``train``.
        """
        chosen = self.pairs_of(channels)
        usable = self.usable(channels)
        shorts, shares = self._fit_short_channels(train[usable[train]], chosen)
        mixing = _as_mixing(shorts, shares, len(chosen))
        long = chosen[: len(shorts)]
        features = np.full((len(usable), len(long), 2), np.nan)
        for trial in np.flatnonzero(usable).tolist():
            features[trial] = self._mixed_window(trial, chosen, mixing).mean(axis=0).T
        return [self.pairs[index].name for index in long], np.where(self._bad[:, long, None], np.nan, features)

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Each trial's response to its cue, as mean HbO and HbR less the baseline: (n_train, n_long × 2)."""
        _, features = self.by_pair(train, channels)
        return np.nan_to_num(features[train]).reshape(len(train), -1)

    def _with_csp(self, train: np.ndarray, chosen: np.ndarray, mixing: Mixing) -> Mixing:
        """``mixing``, which takes out the scalp, followed by common spatial patterns of HbO and of HbR."""
        windows = [self._mixed_window(trial, chosen, mixing) for trial in train]
        covariances = np.array([np.einsum("tci,tcj->cij", window, window) for window in windows])
        means = [class_means(covariances[:, chromophore], self._trials.labels[train]) for chromophore in range(2)]
        bases = [data_subspace(by_class.mean(axis=0)) for by_class in means]
        n_classes = len(means[0])
        rank = min(basis.shape[1] for basis in bases)
        n_filters = min(max(self._settings.fnirs.n_filters, n_classes), rank)
        filters = np.array([fit_csp(means[c], bases[c], n_filters, self._settings.csp_shrinkage) for c in range(2)])

        # A filter's sign is arbitrary, but a peak is a maximum of HbO and a minimum of HbR.
        mean_response = np.mean([window.mean(axis=0) for window in windows], axis=0)
        filtered_response = np.einsum("ckp,cp->ck", filters, mean_response)
        is_inverted = filtered_response * [[1], [-1]] < 0
        filters[is_inverted] *= -1
        shares = None if mixing.shares is None else filters @ mixing.shares
        return replace(mixing, weights=filters @ mixing.weights, shares=shares)

    def _pair_covariance(self, train: np.ndarray, chosen: np.ndarray) -> np.ndarray | None:
        """How the pairs vary together in the trials' windows, by which a lost one is estimated."""
        if len(chosen) > MOST_PAIRS:
            return None
        windows = []
        for trial in train:
            window = self._baseline_corrected(self._trial_hb(trial)[:: self._hop, :, chosen])
            windows.append(np.where(self._bad[trial, chosen], np.nan, window))
        return pair_covariance(np.concatenate(windows))

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FnirsFrontEnd:
        """Fit the front end to the trials ``train``, on ``channels``."""
        chosen = self.pairs_of(channels)
        mixing = self._fit_tcca(train, chosen, notes) if self._scalp_method == "tcca" else None
        shorts, shares = self._fit_short_channels(train, chosen)
        if self._settings.fnirs.n_filters:
            mixing = self._with_csp(train, chosen, mixing or _as_mixing(shorts, shares, len(chosen)))
        if mixing:  # it takes out the scalp itself
            n_outputs = mixing.weights.shape[1]
            shorts = (-1,) * n_outputs
            shares = np.zeros((2, n_outputs))
        span = self.span
        window_hops = max(round((span.last - span.first) / span.hop), 2)
        return FnirsFrontEnd(
            sfreq=self._sfreq,
            hop=self._hop,
            window_hops=window_hops,
            lag_hops=max(round(span.last / span.hop), window_hops),
            baseline_hops=max(round(BASELINE_SECONDS / span.hop), 1),
            raw_light=self._raw_light,
            unmix=self._unmix[chosen],
            sos=self._sos,
            shorts=shorts,
            scalp_share=shares,
            n_phases=self._n_phases,
            motion=self._settings.motion,
            mixing=mixing,
            curvature=self._settings.fnirs.matched > 0,
            pairs=tuple(self.pairs[index].name for index in chosen),
            n_short=int(self._is_short[chosen].sum()),
            measures_light=self._measures_light,
            usual_light=self._usual_light(train, chosen),
            covariance=self._pair_covariance(train, chosen),
        )

    def _noise_hops(self, train: np.ndarray, run: int) -> np.ndarray:
        """The numbers of a run's hops from which to learn the noise, in ascending order.

        With their baselines they reach into a trial of ``train``, and share no sample with any other trial.
        """
        times = self.signals[run].timestamps[self._hop - 1 :: self._hop]
        in_run = np.flatnonzero(self._trials.runs == run)
        ends = self._trials.onsets[in_run] + self.span.last
        is_training = np.isin(in_run, train)
        is_wanted = _is_near(times, ends[is_training], self.extent)
        is_wanted &= ~_is_near(times, ends[~is_training], self.extent + 2 * self.span.hop)
        return np.flatnonzero(is_wanted)[:: max(round(_NOISE_STEP / self.span.hop), 1)]

    def _picks(self, signal: Signal, front: FnirsFrontEnd, chosen: np.ndarray) -> np.ndarray:
        """The columns of a run that hold the channels of ``front``."""
        optical = self._optical_columns(signal)
        return np.asarray(np.r_[optical[chosen].ravel(), signal.picks[optical.size :]])

    def _windows_at(self, front: FnirsFrontEnd, chosen: np.ndarray, run: int, numbers: np.ndarray) -> Hops:
        """The hops of a run that have these ascending ``numbers``, of which there is at least one."""
        signal = self.signals[run]
        extractor = front.start(self._picks(signal, front, chosen))
        parts = []
        for first in range(0, numbers[-1] + 1, _BLOCK_HOPS):
            stop = min(first + _BLOCK_HOPS, numbers[-1] + 1)
            block = slice(first * self._hop, stop * self._hop)
            hops = extractor.process(signal.samples[block], signal.timestamps[block])
            wanted = numbers[(numbers >= first) & (numbers < stop)] - first
            parts.append(Hops(hops.features[wanted], hops.times[wanted], hops.flags[wanted]))
        return join_hops(parts)

    def _noise(self, front: FnirsFrontEnd, chosen: np.ndarray, train: np.ndarray) -> np.ndarray:
        """The features (n_windows, n_features) in and between the trials ``train``, less the responses to the cues."""
        trials = self._trials
        features = [np.zeros((0, front.n_features))]
        designs = []
        for run in np.unique(trials.runs[train]).tolist():
            numbers = self._noise_hops(train, run)
            if not len(numbers):
                continue
            hops = self._windows_at(front, chosen, run, numbers)
            is_clean = (hops.flags & UNUSABLE) == 0
            in_run = train[trials.runs[train] == run]
            one_hot = np.eye(len(trials.classes))[trials.labels[in_run]]
            # A response shows in the features until the baseline has passed it too.
            seconds = self.span.last + self.extent
            designs.append(task_regressors(hops.times, trials.onsets[in_run], one_hot, seconds)[is_clean])
            features.append(hops.features[is_clean])
        windows = np.concatenate(features)
        if not len(windows):
            return windows
        is_missing = np.isnan(windows)
        means = np.nansum(windows, axis=0) / np.maximum((~is_missing).sum(axis=0), 1)
        residuals = regress_out(np.concatenate(designs), np.where(is_missing, means, windows))
        return np.where(is_missing, np.nan, residuals)

    def _matched_filter(self, front: FnirsFrontEnd, rows: Rows) -> LinearClassifier:
        """The matched filter of the trials in ``rows``, against the noise of the signal around them."""
        index_of = {pair.name: index for index, pair in enumerate(self.pairs)}
        chosen = np.array([index_of[name] for name in front.pairs])
        noise = self._noise(front, chosen, np.unique(rows.trials))
        long_pairs = None if self._settings.fnirs.n_filters else [self.pairs[index] for index in chosen[: front.n_long]]
        return fit_matched_filter(front, long_pairs, rows, noise)

    def _feature_names(self, front: FnirsFrontEnd) -> np.ndarray:
        """Which of ``FEATURES`` each feature is. The curvatures, which follow those, have no name."""
        return np.repeat(FEATURES, len(front.shorts))

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier:
        """Fit each of the design's classifiers to its features, and return their weighted mean, which is linear too."""
        assert isinstance(front, FnirsFrontEnd)
        design = self._settings.fnirs
        n_classes = len(self._trials.classes)
        feature_names = self._feature_names(front)
        coef = np.zeros((n_classes, front.n_features))
        intercept = np.zeros(n_classes)
        for member in design.members:
            columns = np.flatnonzero(np.isin(feature_names, member))
            fitted = CLASSIFIERS[design.classifier](rows.features[:, columns], rows.labels)
            coef[:, columns] += fitted.coef / len(design.members)
            intercept += fitted.intercept / len(design.members)
        if design.matched:
            matched = self._matched_filter(front, rows)
            share = min(design.matched, _MOST_MATCHED_WITH_SHORTS) if front.n_short else design.matched
            coef = (1 - share) * coef + share * matched.coef
            intercept = (1 - share) * intercept + share * matched.intercept
        centre, spread = standardisation(rows.features, rows.labels)
        return LinearClassifier(centre=centre, spread=spread, coef=coef, intercept=intercept)
