"""Real fNIRS in which pairs go dark: how soon they are named, and what becomes of the decisions.

The pairs that matter most to the model go dark. "Unguarded" is the same model under revision 2 of the engine's rules,
which has no guard. Tapping is decoded within a run too, since a model of one day's 24 trials is poor on another day.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.revisions import CURRENT, REVISIONS, TimingRules
from bci.engine.stream_selection import choose_inputs
from bci.offline.player import play
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from benchmarks.common import DATA, tapping_runs
from decoders.fnirs.features import FnirsFrontEnd
from decoders.model import Model
from drivers.core.recording import Stream
from drivers.files import read_recording

DIMMING = 500
CONFIDENT = 0.9
N_BLOCKS = 4
ONSET_RANGE = (-10.0, 10.0)  # seconds from the first scored cue to the fault


class Fault(NamedTuple):
    """Which of a model's pairs go dark, and how."""

    title: str
    n_long: int = 0
    n_short: int = 0
    fade_seconds: float = 0.0
    is_from_start: bool = False


FAULTS = (
    Fault("Clean"),
    Fault("One long pair", n_long=1),
    Fault("One long pair, fading over 10 s", n_long=1, fade_seconds=10),
    Fault("One long pair, from the start", n_long=1, is_from_start=True),
    Fault("Five long pairs", n_long=5),
    Fault("One short pair", n_short=1),
    Fault("One short pair, fading over 10 s", n_short=1, fade_seconds=10),
    Fault("One long and one short pair", n_long=1, n_short=1),
    Fault("All short pairs", n_short=99),
)


class Case(NamedTuple):
    """A model, a run, and the onsets of those of its trials that the model was not trained on."""

    model: Model
    streams: list[Stream]
    onsets: np.ndarray


def _dataset(file: Path, classes: str, rest_after: float) -> Dataset:
    return Dataset([read_recording(str(file))], classes, make_settings(None, None, None), rest_after=rest_after)


def _across_runs(runs: Sequence[Dataset]) -> Iterator[Case]:
    """A model of each of a person's two consecutive ``runs``, with the other one."""
    for index, run in enumerate(runs):
        model = run.fit(np.arange(len(run.trials.labels)), [], lambda: None)
        other = runs[index ^ 1]
        yield Case(model, other.recordings[0].streams, other.trials.onsets)


def _within_runs(runs: Sequence[Dataset]) -> Iterator[Case]:
    """Each block of each run's trials, with a model of the others."""
    for run in runs:
        everything = np.arange(len(run.trials.labels))
        for block in np.array_split(everything, N_BLOCKS):
            model = run.fit(np.setdiff1d(everything, block), [], lambda: None)
            yield Case(model, run.recordings[0].streams, run.trials.onsets[block])


def _pairs_of(model: Model) -> list[str]:
    return list(dict.fromkeys(name.split()[0] for name in model.branches[0].channels))


def _victims(model: Model, fault: Fault) -> list[str]:
    """The long pairs with the largest weights, and the short pairs that serve the most long ones."""
    branch = model.branches[0]
    front = branch.front
    assert isinstance(front, FnirsFrontEnd)
    weights = np.abs(branch.linear_classifier.coef).reshape(-1, front.n_long).sum(axis=0)
    n_served = Counter(front.shorts)
    shorts = sorted(range(front.n_long, len(front.unmix)), key=lambda pair: -n_served[pair])
    names = _pairs_of(model)
    return [names[pair] for pair in [*np.argsort(-weights)[: fault.n_long], *shorts[: fault.n_short]]]


def _darkened(stream: Stream, victims: Sequence[str], onset: float, fade_seconds: float, seed: int) -> Stream:
    """The stream with these pairs' light down to the noise floor, where the noise is a fifth of what is left."""
    columns = [index for index, channel in enumerate(stream.info.channels) if channel.pair in victims]
    samples = np.array(stream.samples)
    light = samples[:, columns]
    floor = np.median(light, axis=0) / DIMMING
    dark = np.abs(light / DIMMING + 0.2 * floor * np.random.default_rng(seed).standard_normal(light.shape))
    share = np.clip((stream.timestamps[:, None] - onset) / max(fade_seconds, 1e-9), 0, 1)
    samples[:, columns] = (1 - share) * light + share * dark
    return replace(stream, samples=samples)


def _decide(model: Model, streams: Sequence[Stream], rules: TimingRules) -> list[Decision]:
    infos = [stream.info for stream in streams]
    inputs = choose_inputs(model, infos, None, (), "the benchmark", [])
    return list(play(Engine(model, infos, inputs, rules), streams))


def _outcomes(decisions: Sequence[Decision], onsets: np.ndarray) -> Counter[str]:
    counts: Counter[str] = Counter()
    for decision in decisions:
        if decision.final and decision.onset is not None and np.abs(onsets - decision.onset).min() < 1:
            is_wrong = decision.label not in (None, decision.cue)
            counts["trials"] += 1
            counts["abstain"] += decision.label is None
            counts["wrong"] += is_wrong
            counts["confident"] += is_wrong and max(decision.probabilities.values()) >= CONFIDENT
    return counts


def _seconds_to_name(decisions: Sequence[Decision], victims: Sequence[str], onset: float) -> float:
    for decision in decisions:
        if decision.time >= onset and all(decision.left_out.get(pair) == "dark" for pair in victims):
            return decision.time - onset
    return np.inf


def _show_fault(cases: Sequence[Case], fault: Fault) -> None:
    guarded: Counter[str] = Counter()
    unguarded: Counter[str] = Counter()
    delays = []
    n_left_out = 0
    n_pair_hops = 0
    for number, (model, (light, *others), onsets) in enumerate(cases):
        victims = _victims(model, fault)
        if fault.n_short and len(victims) == fault.n_long:
            return
        onset = max(onsets[0] + np.random.default_rng(number).uniform(*ONSET_RANGE), light.timestamps[0] + 5)
        if fault.is_from_start:
            onset = light.timestamps[0] - 1e-6
        streams = [_darkened(light, victims, onset, fault.fade_seconds, number), *others]
        decisions = _decide(model, streams, CURRENT)
        guarded += _outcomes(decisions, onsets)
        unguarded += _outcomes(_decide(model, streams, REVISIONS[2]), onsets)
        delays.append(_seconds_to_name(decisions, victims, onset))
        n_left_out += sum(len(decision.left_out) for decision in decisions)
        n_pair_hops += len(decisions) * len(_pairs_of(model))
    remark = f"named after at most {max(delays):.1f} s"
    if not fault.n_long + fault.n_short:
        remark = f"{100 * n_left_out / n_pair_hops:.2f} % of pair-minutes left out, {guarded['trials']} trials"
    columns = [f"{counts['wrong']:4}{counts['confident']:4}{counts['abstain']:4}" for counts in (guarded, unguarded)]
    print(f"{fault.title:34}{columns[0]}    {columns[1]}    {remark}", flush=True)


def _show(title: str, cases: Sequence[Case]) -> None:
    if not cases:
        print(f"Skipping '{title}': there are no such recordings in {DATA}. Set BCI_TEST_DATA.")
        return
    print(f"\n{title}: wrong, wrong at p >= {CONFIDENT}, and abstaining trials")
    print(f"{'':34}{'Guarded':>12}    {'Unguarded':>12}")
    for fault in FAULTS:
        _show_fault(cases, fault)


def pairs() -> None:
    """Print a table for each way of testing on the two public sets of fNIRS."""
    tapping = [_dataset(file, "1=tap", 18) for file in tapping_runs()]
    _show("Tapping against rest, within a run", list(_within_runs(tapping)))
    _show("Tapping against rest, on another day", list(_across_runs(tapping)))
    every_movement = ",".join(f"{marker}=move" for marker in range(1, 9))
    imagery = [_dataset(file, every_movement, 9) for file in sorted(DATA.glob("fnirs-finemi-imagery/*/*/NIRS.hdr"))]
    _show("Imagery against rest, in another run", list(_across_runs(imagery)))
