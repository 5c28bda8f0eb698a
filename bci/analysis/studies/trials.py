"""A person's runs as an analysis needs them: their trials, their common channels, and blood without the scalp's."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bci.analysis.cleaning.systemic import foretold, partners
from bci.analysis.methods.arrays import Found, require_trials
from bci.analysis.methods.filters import resampled, zero_phase
from bci.analysis.methods.responses import regressors
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.engine.markers import SAME_CUE_SECONDS
from bci.engine.stream_selection import RATE_TOLERANCE
from bci.errors import InputError
from bci.printable import listing
from bci.training.labelling import MAX_CLASSES, parse_classes, resolve_markers
from decoders.fnirs.short_channels import beside
from drivers.channels.labels import channel_key, marker_key

Onsets = dict[str, list[np.ndarray]]  # by class, then by run
BLOOD_RATE = 4.0  # Hz
_LEAST_TASK, _MOST_TASK = 1.0, 60.0  # seconds


def onsets_of(runs: Sequence[Run], request: Request, usual: str = "") -> Onsets:
    """Without --classes: the marker ``usual``, which our paradigm for this analysis sends, or the only one there is."""
    present = {marker_key(label) for run in runs for _, label in run.markers}
    where = listing([f"'{run.name}'" for run in runs])
    if (classes := request.options.get("classes")) is None:
        if usual not in present and len(present) != 1:
            there = f"Name them with --classes, from: {listing([repr(key[:40]) for key in sorted(present)], 20)}."
            none = "It has no markers at all; record the cues too."
            raise InputError(
                f"'{request.name}' needs the markers that start the trials in {where}. {there if present else none}"
            )
        classes = {(only := usual if usual in present else min(present)): only}
    markers = resolve_markers(parse_classes(classes), present, where)
    if not 1 <= len(set(markers.values())) <= MAX_CLASSES:
        raise InputError(f"--classes must name 1 to {MAX_CLASSES} classes, as in T1=left,T2=right.")
    onsets: Onsets = {name: [] for name in markers.values()}
    for run in runs:
        for name, own in onsets.items():
            times = np.array(
                [t for t, label in run.markers if markers.get(marker_key(label)) == name and 0 <= t < run.seconds]
            )
            own.append(times[np.diff(times, prepend=-1) > SAME_CUE_SECONDS])
    return onsets


def duration_of(
    runs: Sequence[Run], onsets: Sequence[np.ndarray], request: Request, usual: float, notes: list[str]
) -> float:
    """Unless it is given: as in the file; or up to the marker that ends each trial; or else ``usual``."""
    if (given := request.options.get("duration")) is not None:
        return given
    stated, to_next = [], []
    for run, starts in zip(runs, onsets, strict=True):
        stated += [run.lengths.get(label, 0.0) for time, label in run.markers if time in starts]
        # A marker that keeps coming within a trial, as a beat does, ends none.
        counts = Counter(label for _, label in run.markers)
        ends = np.array([time for time, label in run.markers if counts[label] < 1.5 * len(starts)] + [np.inf])
        ends = ends[np.searchsorted(ends, starts + _LEAST_TASK)]
        to_next += np.where(np.isin(ends, starts), np.inf, ends - starts).tolist()
    found = {"as the file says": stated, "up to the next marker": to_next, "since no marker ends it": [usual]}
    why, seconds = next(
        (why, m) for why, own in found.items() if own and _LEAST_TASK < (m := np.median(own)) <= _MOST_TASK
    )
    duration = round(2 * float(seconds)) / 2
    notes.append(f"The task is taken to last {duration:g} s, {why}. If it did not, give --duration.")
    return duration


def pooled(onsets: Onsets) -> list[np.ndarray]:
    """By run, whatever the class."""
    return [np.sort(np.concatenate(own)) for own in zip(*onsets.values(), strict=True)]


def with_shared_channels(runs: Sequence[Run], notes: list[str]) -> list[Run]:
    """Each with the EEG channels and long pairs that all have, in one order. Its short pairs come last."""
    if any(abs(run.eeg.sfreq / runs[0].eeg.sfreq - 1) > RATE_TOLERANCE for run in runs):
        raise InputError(
            f"The EEG's rate differs between {listing([run.name for run in runs])}. Use files of one rate."
        )
    if len({len(run.blood.values) for run in runs}) > 1:
        raise InputError(
            f"Some of {listing([run.name for run in runs])} have HbR, and some do not. Use files of one kind."
        )
    electrodes, long = [[*map(channel_key, run.eeg.names)] for run in runs], [long_names(run) for run in runs]
    kept = [[name for name in own[0] if all(name in other for other in own)] for own in (electrodes, long)]
    for own, shared in zip((electrodes, long), kept, strict=True):
        if own[0] and not shared:
            raise InputError(f"No channel works in all of {listing([r.name for r in runs])}. Are they one person's?")
        if partial := sorted({name for names in own for name in names} - {*shared}):
            notes.append(f"Left out because not every run has them in working order: {listing(partial)}.")
    result = []
    for run, keys in zip(runs, electrodes, strict=True):
        rows = [*map(keys.index, kept[0])]
        if rows != list(range(len(keys))):
            run = replace(
                run, eeg=replace(run.eeg, values=run.eeg.values[rows], names=[run.eeg.names[at] for at in rows])
            )
        if rows := [*map(run.blood.names.index, kept[1]), *(at for at, pair in enumerate(run.pairs) if pair.short)]:
            blood = replace(run.blood, values=run.blood.values[:, rows], names=[run.blood.names[at] for at in rows])
            run = replace(run, blood=blood, pairs=[run.pairs[at] for at in rows])
        result.append(run)
    return result


def long_names(run: Run) -> list[str]:
    return [pair.name for pair in run.pairs if not pair.short]


def probe_facts(run: Run) -> Found:
    """What the group needs to know of a person's fNIRS."""
    return {"pairs": long_names(run), "probe": run.pairs, "chromophores": ["HbO", "HbR"][: len(run.blood.values)]}


def epochs_of(
    runs: Sequence[Run], onsets: Sequence[np.ndarray], span: Span, core: Span, name: str, notes: list[str]
) -> np.ndarray:
    """(n_trials, n_channels, n_times) of the trials whose ``core`` is clean. Past its ends, a run is mirrored."""
    steps, epochs = np.arange(round((span[1] - span[0]) * runs[0].eeg.sfreq) + 1), []
    for eeg, own in zip((run.eeg for run in runs), onsets, strict=True):
        for onset in own:
            if eeg.holds(onset + core[0], onset + core[1]):
                last = len(eeg.bad) - 1
                epochs.append(eeg.values[:, last - np.abs(last - np.abs(round((onset + span[0]) * eeg.sfreq) + steps))])
    count_trials(len(epochs), sum(map(len, onsets)), name, notes)
    return np.array(epochs)


def count_trials(n_kept: int, n_marked: int, name: str, notes: list[str]) -> None:
    require_trials(n_kept, name)
    if n_kept < n_marked:
        which = f" of '{name}'" * bool(name)
        notes.append(
            f"{n_marked - n_kept} of {n_marked} trials{which} reach into an excluded stretch or past the recording."
        )


def systemic(run: Run, how: str, band: Span, task: np.ndarray) -> np.ndarray | None:
    """One regressor for each chromophore of each long pair (2, n_long, n_times), or None where there is no source.

    ``task`` is (n_times, n_regressors) at ``BLOOD_RATE``, as is the result.
    """
    blood, n_long = resampled(run.blood.values, run.blood.sfreq, BLOOD_RATE, len(task)), len(long_names(run))
    slow, good = zero_phase(blood, BLOOD_RATE, *band), run.blood.good_at(BLOOD_RATE, len(task))
    sources = [*slow[:, n_long:].reshape(-1, len(task))]
    if how == "tcca" and run.aux.names:
        sources += [*zero_phase(resampled(run.aux.values, run.aux.sfreq, BLOOD_RATE, len(task)), BLOOD_RATE, *band)]
    if how == "none" or not sources or good.sum() < 10 * BLOOD_RATE:
        return None
    if how != "tcca":
        return np.asarray(blood[:, partners(slow[0], run.pairs, task, good, how)])
    return np.array([foretold(own[:n_long], np.array(sources), BLOOD_RATE, task, good) for own in slow])


def task_of(run: Run, onsets: Sequence[np.ndarray], duration: float, basis: str = "canonical") -> np.ndarray:
    """The regressors of each class's ``onsets`` in this run, at ``BLOOD_RATE``."""
    times = np.arange(int(run.seconds * BLOOD_RATE)) / BLOOD_RATE
    return regressors(times, onsets, duration, basis) if len(onsets) else np.empty((len(times), 0))


def long_blood(run: Run, how: str, band: Span, task: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """(2, n_long, n_times) at ``BLOOD_RATE``: as it is, and less what ``systemic`` explains of it in ``band``."""
    blood = resampled(run.blood.values[:, : len(long_names(run))], run.blood.sfreq, BLOOD_RATE, len(task))
    if (nuisance := systemic(run, how, band, task)) is None:
        return blood, None
    good = run.blood.good_at(BLOOD_RATE, len(task))
    y, x = (beside(task[good], zero_phase(own, BLOOD_RATE, *band).T[good]) for own in (blood, nuisance))
    shares = (x * y).sum(axis=0) / np.maximum((x * x).sum(axis=0), 1e-300)
    return blood, blood - shares.T[..., None] * nuisance


def remark_on_scalp(is_removed: Mapping[str, bool], how: str, notes: list[str]) -> None:
    """By the run's name."""
    if how != "none" and (lacking := [name for name, done in is_removed.items() if not done]):
        what = "short pair or auxiliary signal" if how == "tcca" else "short pair"
        notes.append(f"{listing(lacking)}: there is no {what}, so the scalp's blood and the breath are not removed.")
