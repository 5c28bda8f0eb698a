"""Whether the muscle alone predicts the cue: a held-out classifier on the EMG, under a permutation test."""

from collections.abc import Mapping, Sequence

import numpy as np

from bci.confounds.emg import activity_of, emg_channels
from bci.confounds.order import against_the_rest, block_numbers, drift_fault, order_fault
from bci.printable import listing
from bci.results import MuscleCheck
from bci.spelling import option
from bci.training.dataset import LEAST_TRIALS, Dataset
from decoders.stats.permutation_cv import Split, aucs, held_out_from_features, without_drift
from decoders.stats.permutations import permuted_labels, shuffled_labels
from decoders.stats.trial_features import Window
from drivers.channels.labels import channel_key

PREDICTS = "predicts"
DOES_NOT_PREDICT = "does not predict"
NOT_TESTED = "not tested"
ALPHA = 0.05
_N_PERMUTATIONS = 999
_LEAST_DEAD_TRIALS = 10  # flat ones in a row; fewer may be a quiet muscle on a coarse or gated channel
_POWER_FLOOR = 1e-3  # as a share of the channel's usual power


def _measures_by_channel(dataset: Dataset, more_windows: Sequence[Window]) -> dict[str, np.ndarray]:
    """Each EMG channel's measures (n_trials, n_measures), by name. They are NaN in a file that lacks the channel."""
    trials = dataset.trials
    windows = list(dict.fromkeys([*(plan.window for plan in dataset.plans), *more_windows]))
    by_channel: dict[str, np.ndarray] = {}
    for run, (recording, inputs) in enumerate(zip(dataset.recordings, dataset.inputs, strict=True)):
        in_run = trials.runs == run
        decoded = [inputs[modality] for modality in dataset.modalities]
        for name, stream, column in emg_channels(recording, decoded):
            measures = activity_of(stream, column, trials.onsets[in_run], windows)
            if name not in by_channel:
                by_channel[name] = np.full((len(trials.runs), measures.shape[1]), np.nan)
            by_channel[name][in_run] = measures
    return by_channel


def _are_dead(is_flat: np.ndarray) -> np.ndarray:
    """Which trials lie in a long stretch of flat ones."""
    stretches = np.cumsum(~is_flat)
    return np.asarray(is_flat & (np.bincount(stretches, is_flat)[stretches] >= _LEAST_DEAD_TRIALS))


def _standardised(measures: np.ndarray, groups: np.ndarray, *, detrend: bool) -> np.ndarray:
    """A channel's log powers and mean, less each group's drift or else their mean, and with a spread of 1."""
    powers = measures[:, :-1]
    floor = _POWER_FLOOR * np.median(powers[powers > 0])
    features = np.column_stack((np.log(powers + floor), measures[:, -1]))
    features -= features[0]  # so that a constant leaves no rounding error to be scaled up
    features = without_drift(features, groups) if detrend else features - features.mean(axis=0)
    spread = features.std(axis=0)
    return np.asarray(features / np.where(spread > 0, spread, np.inf))


def _held_out(
    features: np.ndarray, usable: np.ndarray, splits: Sequence[Split], is_of_class: np.ndarray, blocks: np.ndarray
) -> tuple[float, float]:
    """The held-out AUC of one class against the rest, and its p-value.

    The other orders keep this one's stretches, as in an assessment. Where those are too few, they are shuffles.
    """
    draw = shuffled_labels if order_fault(is_of_class, blocks) else permuted_labels
    orders = draw(is_of_class, blocks, _N_PERMUTATIONS, 0)
    scores = held_out_from_features(features, usable, splits, orders)
    auc, z = aucs(scores[usable], orders[usable])
    return float(auc[0]), float(np.mean(z >= z[0] - 1e-9))


def _sentence(check: MuscleCheck) -> str:
    """The verdict of a check that has figures, in words."""
    channels = listing(check["channels"], 4)
    figures = f"held-out AUC {check['auc']:.2f} in {check['n_trials']} trials"
    if check["p_value"] is None:
        return (
            f"The EMG ({channels}) gives a {figures}, which is not tested: in this order of the classes, drift "
            "would give that too. Movement is not ruled out."
        )
    figures += f", p = {check['p_value']:.3f}"
    if check["verdict"] == PREDICTS:
        return (
            f"The muscle alone predicts the cue (EMG: {channels}; {figures}). The person moved or tensed with the "
            "cue, so the result may not come from the brain alone."
        )
    return (
        f"The muscle alone does not predict the cue (EMG: {channels}; {figures}). That says nothing of other "
        "muscles, or of activity too weak for so many trials to show."
    )


def _verdict(p_value: float | None) -> str:
    if p_value is None:
        return NOT_TESTED
    return PREDICTS if p_value <= ALPHA else DOES_NOT_PREDICT


def _faults(unusable: Mapping[str, str]) -> str:
    return listing([f"{name} ({reason})" for name, reason in unusable.items()], 4)


def _test(dataset: Dataset, splits: Sequence[Split], working: Mapping[str, np.ndarray]) -> tuple[float, float | None]:
    """The mean held-out AUC over the classes, and a p-value unless drift could stand in for the class."""
    trials = dataset.trials
    blocks = block_numbers(dataset)
    by_class = against_the_rest(trials.labels)
    is_testable = not drift_fault(trials.labels, trials.runs, blocks)
    is_testable |= not any(order_fault(is_of_class, blocks) for is_of_class in by_class)
    columns = []
    for measures in working.values():
        has_signal = np.isfinite(measures).all(axis=1)
        features = np.zeros(measures.shape)
        features[has_signal] = _standardised(measures[has_signal], blocks[has_signal], detrend=is_testable)
        columns.append(features)
    usable = _have_signal(working)
    results = [_held_out(np.hstack(columns), usable, splits, is_of_class, blocks) for is_of_class in by_class]
    auc = float(np.mean([auc for auc, _ in results]))
    if not is_testable:
        return auc, None
    return auc, min(len(results) * min(p_value for _, p_value in results), 1.0)


def _have_signal(by_channel: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which trials have the measures of at least one of these channels."""
    return np.asarray(np.any([np.isfinite(measures).all(axis=1) for measures in by_channel.values()], axis=0))


def check_muscle(dataset: Dataset, splits: Sequence[Split], more_windows: Sequence[Window] = ()) -> MuscleCheck | None:
    """Test on these folds whether a dataset's EMG predicts its classes. None if it has no EMG channel.

    It is measured in the decoder's windows, and in any ``more_windows``.
    """
    by_channel = _measures_by_channel(dataset, more_windows)
    if not by_channel:
        return None
    working = {}
    unusable = {}
    for name, measures in by_channel.items():
        is_flat = (measures[:, :-1] == 0).all(axis=1)
        measures[_are_dead(is_flat)] = np.nan
        has_signal = np.isfinite(measures).all(axis=1)
        if (has_signal & ~is_flat).any() and dataset.trials.counts(has_signal).min() >= LEAST_TRIALS:
            working[name] = measures
        else:
            unusable[name] = "flat" if is_flat.any() else "too few trials with samples"
    check = MuscleCheck(
        verdict=NOT_TESTED, channels=list(working), unusable=unusable, n_trials=0, auc=None, p_value=None, text=""
    )
    if working:
        check["auc"], check["p_value"] = _test(dataset, splits, working)
        check["verdict"] = _verdict(check["p_value"])
        check["n_trials"] = int(_have_signal(working).sum())
    check["text"] = _text(check)
    if used := [name for name in by_channel if channel_key(name) in dataset.settings.aux]:
        check["text"] += f" {option('aux')} gives {listing(used)} to the fNIRS decoder, whose scores then hold it too."
    return check


def _text(check: MuscleCheck) -> str:
    if not check["channels"]:
        return f"Movement was not checked, since the EMG is unusable: {_faults(check['unusable'])}."
    if check["unusable"]:
        return f"{_sentence(check)} Unusable: {_faults(check['unusable'])}."
    return _sentence(check)


def over_days(checks: Mapping[str, MuscleCheck | None]) -> MuscleCheck | None:
    """One check for several days, by name: that of the clearest day, with its p-value corrected for the choice."""
    done = {day: check for day, check in checks.items() if check}
    if len(checks) == 1 or not done:
        return next(iter(done.values()), None)
    p_values = {day: check["p_value"] for day, check in done.items() if check["p_value"] is not None}
    if not p_values:
        day, first = next(iter(done.items()))
        return first | {"text": f"{day}: {first['text']} No other day could be checked either."}
    clearest = min(p_values, key=p_values.__getitem__)
    check = done[clearest].copy()
    check["p_value"] = min(len(p_values) * p_values[clearest], 1.0)
    check["verdict"] = _verdict(check["p_value"])
    check["text"] = _text(check)
    if len(p_values) > 1:
        check["text"] += f" {clearest} is the clearest of {len(p_values)} days, and its p-value is corrected for that."
    if unchecked := [day for day in checks if day not in p_values]:
        check["text"] += f" Not checked: {listing(unchecked)}."
    return check
