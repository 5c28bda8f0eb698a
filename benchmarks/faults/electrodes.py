"""Real imagery with electrodes spoilt from 20 s into the test run. Each of a person's three runs is tested in turn."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bci
from bci.engine.core import Engine
from bci.engine.stream_selection import as_in_branch, choose_inputs
from bci.offline.player import play
from bci.offline.scoring import is_scored, summarise
from bci.recordings.timeline import on_one_timeline
from benchmarks.common import CLASSES, people, runs
from decoders.model import Model
from decoders.model_file import load_model
from drivers.core.recording import Stream
from drivers.files import read_recording
from tests.support.spoiling import FAULTS, spoilt

START = 20.0  # seconds
CLEAN = "clean"


class Outcome(NamedTuple):
    """What became of one test run."""

    auc: float
    n_wrong: int
    n_abstained: int
    delays: list[float]  # seconds until each spoilt electrode was named; infinite if it never was
    missed: float  # the share of the spoilt electrodes' time in which they were in use
    needless: float  # the share of the other electrodes' time in which they were left out


def _outcome(model: Model, streams: Sequence[Stream], names: Sequence[str]) -> Outcome:
    infos = [stream.info for stream in streams]
    engine = Engine(model, infos, choose_inputs(model, infos, None, (), "the run", []))
    decisions = list(play(engine, streams))
    finals = [decision for decision in decisions if is_scored(decision)]
    start = streams[0].timestamps[0] + START
    later = [decision for decision in decisions if decision.time >= start]
    delays = []
    for name in names:
        delays.append(next((decision.time - start for decision in later if name in decision.left_out), np.inf))
    n_in_use = sum(len(set(names) - set(decision.left_out)) for decision in later)
    n_needless = sum(len(set(decision.left_out) - set(names)) for decision in decisions)
    return Outcome(
        auc=summarise(finals, model.classes, engine.branch_names)["auc"],
        n_wrong=sum(final.label not in (None, final.cue) for final in finals),
        n_abstained=sum(final.label is None for final in finals),
        delays=delays,
        missed=n_in_use / max(len(later) * len(names), 1),
        needless=n_needless / len(decisions) / (len(model.branches[0].channels) - len(names)),
    )


def _cases(model: Model, rng: np.random.Generator) -> Iterator[tuple[str, list[str], str]]:
    """Each case's title, electrodes and fault."""
    branch = model.branches[0]
    for fault in FAULTS:
        yield f"one at random, {fault}", rng.choice(branch.channels, 1).tolist(), fault
    for fault in FAULTS:
        yield f"C3 or C4, {fault}", as_in_branch([str(rng.choice(["C3", "C4"]))], branch), fault
    for fault in FAULTS:
        yield f"five at random, {fault}", rng.choice(branch.channels, 5, replace=False).tolist(), fault
    yield "a quarter, flat", rng.choice(branch.channels, len(branch.channels) // 4, replace=False).tolist(), "flat"
    yield "half, noise", rng.choice(branch.channels, len(branch.channels) // 2, replace=False).tolist(), "noise"


def outcomes_of(person: Path, decoder: str, tests: Sequence[int] = (0, 1, 2)) -> dict[str, list[Outcome]]:
    """The outcomes of each case, with the person's runs ``tests`` as test runs."""
    outcomes = defaultdict(list)
    for test in tests:
        files = runs(person)
        eeg, *others = on_one_timeline(read_recording(str(files.pop(test))).streams, [])
        with tempfile.TemporaryDirectory() as folder:
            model = load_model(Path(bci.train(files, CLASSES, Path(folder) / "model", decoder=decoder)["model"]))
        outcomes[CLEAN].append(_outcome(model, [eeg, *others], []))
        rng = np.random.default_rng([int(person.name[1:]), test])
        for title, names, fault in _cases(model, rng):
            changed = spoilt(eeg, names, fault, START, seed=int(rng.integers(1 << 32)))
            outcomes[title].append(_outcome(model, [changed, *others], names))
    return outcomes


def show(title: str, outcomes: Sequence[Outcome]) -> None:
    """Print a line on all the test runs of one case."""
    figures = [
        f"AUC {np.mean([outcome.auc for outcome in outcomes]):.3f}",
        f"wrong {sum(outcome.n_wrong for outcome in outcomes)}",
        f"abstained {sum(outcome.n_abstained for outcome in outcomes)}",
        f"at most {max(outcome.n_abstained for outcome in outcomes)} a run",
        f"good ones out {np.mean([outcome.needless for outcome in outcomes]):.2%} of the time",
        f"at most {max(outcome.needless for outcome in outcomes):.2%}",
    ]
    delays = np.array([delay for outcome in outcomes for delay in outcome.delays])
    if len(delays):
        figures.append(f"named {np.isfinite(delays).sum()} of {len(delays)} in a median of {np.median(delays):.2f} s")
        figures.append(f"in use {np.mean([outcome.missed for outcome in outcomes]):.1%} of the time")
    print(f"{title:24}", ", ".join(figures), flush=True)


def electrodes() -> None:
    """Score the default decoder and CSP with each fault."""
    for decoder in ("auto", "csp"):
        print(f"\nDecoder {decoder}")
        with ProcessPoolExecutor() as pool:
            by_person = list(pool.map(partial(outcomes_of, decoder=decoder), people()))
        for title in by_person[0]:
            show(title, [outcome for outcomes in by_person for outcome in outcomes[title]])
