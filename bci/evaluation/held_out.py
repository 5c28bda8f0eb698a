"""The engine's decisions on held-out trials: those of a replay of each file from its start, for less work."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bci.engine.decision import Decision
from bci.engine.markers import SAME_CUE_SECONDS
from bci.engine.stream_selection import Inputs
from bci.offline.excerpts import ExcerptEngine, Wanted
from bci.offline.player import play
from bci.training.dataset import Dataset, HopsByBranch
from decoders.core.fitter import hop_ranges, merged, trial_ranges
from decoders.core.hops import Hops, join_hops
from decoders.core.trials import Trials
from decoders.model import Model

_LEAD_IN_HOPS = 2  # before the first decision that is wanted, which rests on each branch's newest hop


class Followed(NamedTuple):
    """What the engine decided on the held-out trials of one file."""

    trials: list[list[Decision]]  # of each trial, up to its final one
    windows: list[Decision]  # on single sliding windows, as if there were no trials


def _inputs(dataset: Dataset, model: Model, run: int, *, cued: bool = True) -> Inputs:
    kinds = set(model.modalities)
    if "fnirs" in kinds:
        kinds.add("aux")
    if cued:
        kinds.add("markers")
    infos = dataset.recordings[run].infos
    return {role: index for role, index in dataset.inputs[run].items() if infos[index].kind in kinds}


def _learns(model: Model) -> bool:
    return any(branch.learning for branch in model.branches)


def _hops_from(dataset: Dataset, model: Model, run: int, time: float) -> dict[str, Wanted]:
    """For each branch with sliding windows, the range of hops on which the decisions from ``time`` on rest."""
    wanted = {}
    for branch in model.branches:
        if not branch.span.is_locked:
            timestamps = dataset.streams[branch.modality][run].timestamps
            ranges = hop_ranges(timestamps, branch.front.hop, np.array([[time, math.inf]]))
            ranges[0, 0] = max(ranges[0, 0] - _LEAD_IN_HOPS, 0)
            wanted[branch.name] = Wanted(ranges)
    return wanted


def _is_about(decision: Decision, trials: Trials, trial: int) -> bool:
    is_same_class = decision.cue == trials.classes[trials.labels[trial]]
    return is_same_class and abs(decision.onset - trials.onsets[trial]) < SAME_CUE_SECONDS


def _by_trial(decisions: Iterator[Decision], trials: Trials, test: np.ndarray) -> list[list[Decision]]:
    """The decisions on each of one file's trials ``test``. No more are drawn once those are all final."""
    found: dict[int, list[Decision]] = {trial: [] for trial in test.tolist()}
    undecided = test.tolist()
    matches: dict[int | None, list[int]] = {None: []}  # from the engine's number of a trial to the dataset's
    for decision in decisions:
        if decision.trial not in matches:
            matches[decision.trial] = [trial for trial in undecided if _is_about(decision, trials, trial)]
        for trial in matches[decision.trial]:
            found[trial].append(decision)
            if decision.final and trial in undecided:
                undecided.remove(trial)
        if not undecided:
            break
    return list(found.values())


def by_run(trials: Trials, test: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each file that has some of the trials ``test``, with those."""
    for run in np.unique(trials.runs[test]).tolist():
        yield run, test[trials.runs[test] == run]


def _each_once(parts: Sequence[Hops], ranges: np.ndarray) -> Hops:
    """The hops of ``parts``, which hold the ascending ``ranges`` (n_parts, 2) and may overlap."""
    n_repeated = np.r_[0, np.maximum(ranges[:-1, 1] - ranges[1:, 0], 0)]
    return join_hops(part.part(first, None) for part, first in zip(parts, n_repeated.tolist(), strict=True))


def _finals_in_run(dataset: Dataset, model: Model, run: int, test: np.ndarray, hops: HopsByBranch) -> list[Decision]:
    streams = dataset.recordings[run].streams
    wanted = {}
    for branch in model.branches:
        if branch.span.is_locked:
            continue
        stream = dataset.streams[branch.modality][run]
        ranges = trial_ranges(stream.timestamps, branch.front.hop, dataset.trials.onsets[test], branch.span)
        known = None
        if branch.name in hops and not stream.breaks:  # at a break, training's samples are not the stream's
            known = _each_once([hops[branch.name][trial] for trial in test.tolist()], ranges)
        wanted[branch.name] = Wanted(merged(ranges), known)
    engine = ExcerptEngine(model, streams, _inputs(dataset, model, run), wanted)
    return [decisions[-1] for decisions in _by_trial(play(engine, streams), dataset.trials, test)]


def final_decisions(dataset: Dataset, model: Model, test: np.ndarray, hops: HopsByBranch) -> list[Decision]:
    """The final decision on each of the trials ``test``. ``hops`` are those that training worked out for them."""
    finals = []
    for run, in_run in by_run(dataset.trials, test):
        if model.stop_at or _learns(model):  # then more than a trial's last decision counts
            finals += [decisions[-1] for decisions in follow(dataset, model, run, in_run).trials]
        else:
            finals += _finals_in_run(dataset, model, run, in_run, hops)
    return finals


def _engine_from(dataset: Dataset, model: Model, run: int, time: float, *, cued: bool, windows: bool) -> ExcerptEngine:
    """An engine that makes every decision on a file from the one that is the newest at ``time`` on."""
    timestamps = dataset.streams[model.modalities[0]][run].timestamps
    hop = model.branches[0].front.hop
    first_hop = hop_ranges(timestamps, hop, np.full((1, 2), time))[0, 0] - _LEAD_IN_HOPS
    start = timestamps[first_hop * hop] if first_hop > 0 else -math.inf
    learns = cued and _learns(model)  # from every trial before, too
    wanted = _hops_from(dataset, model, run, -math.inf if learns else start)
    inputs = _inputs(dataset, model, run, cued=cued)
    return ExcerptEngine(model, dataset.recordings[run].streams, inputs, wanted, start, keeps_windows=windows)


def follow(
    dataset: Dataset, model: Model, run: int, test: np.ndarray, shown: tuple[float, float] | None = None
) -> Followed:
    """All decisions on one file's trials ``test``, and those on single windows over the seconds ``shown``.

    Those count from each cue, and begin before it. Single windows are scored by the model as it was trained.
    """
    streams = dataset.recordings[run].streams
    onsets = dataset.trials.onsets[test]
    start = onsets[0] + shown[0] if shown else onsets[0]
    engine = _engine_from(dataset, model, run, start, cued=True, windows=bool(shown) and not _learns(model))
    decisions = play(engine, streams)
    by_trial = _by_trial(decisions, dataset.trials, test)
    if not shown:
        return Followed(by_trial, [])
    if _learns(model):
        engine = _engine_from(dataset, model, run, start, cued=False, windows=True)
        decisions = play(engine, streams)
    for decision in decisions:
        if decision.time > onsets[-1] + shown[1]:
            break
    return Followed(by_trial, engine.windows)
