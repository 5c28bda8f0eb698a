"""``bci assess``: whom it detects, and how often it is fooled by random cues, by hearing, or by muscles and eyes.

Name the parts to run (cued, random, simulated, passive_real, passive_simulated, muscle), or none for all.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

import bci
from bci.assessment.command_following import assess_days
from bci.assessment.days import day_of
from bci.assessment.statements import DETECTED, EYES, INSUFFICIENT, MUSCLE, unlocks_questions
from bci.common import one_thread
from bci.training.dataset import Dataset
from benchmarks.common import CLASSES, machine, people, run_parts, runs
from decoders.core.settings import Settings
from drivers.channels.labels import channel_key
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import text_stream
from drivers.files import read_recording
from drivers.simulator.settings import PATIENTS, Simulation
from paradigms.order import draw_blocks
from tests.support.builders import columns
from tests.support.references.passive import CAP, COMMANDS, assessed, commanded, course, kinds_of, with_fall
from tests.support.simulated import perform

N_SIMULATED = 6
N_ORDERS = 20  # of each design, over each person's EEG
N_PERMUTATIONS = 200
N_CUES = 15  # in each of three recordings
RUN_SECONDS = 125  # of a simulated recording, as of a real one
DESIGNS = ("coin tosses", "at most two in a row", "shuffled pairs", "long stretches", "one class, then the other")

N_PATIENTS = 8  # of each simulated kind, with EEG
N_PASSIVE = 31  # simulated, with EEG and fNIRS
PROMPTS = {"equal": (0.66, 0.52), "unequal": (2.4, 0.5)}  # the seconds of each command
LOUDNESS_DB = -26.0
# Whether the sounds are logged, and the EEG's window.
ROUTES = {
    "logged": (True, (1.5, 6.5)),
    "unknown, 0.5:3.5": (False, (0.5, 3.5)),
    "unknown, 1.5:6.5": (False, (1.5, 6.5)),
}

Results = list[dict[str, Any]]


def _share(is_counted: Sequence[bool] | np.ndarray) -> str:
    count = int(np.sum(is_counted))
    low, high = binomtest(count, len(is_counted)).proportion_ci()
    return f"{count} of {len(is_counted)}, {count / len(is_counted):.1%} ({low:.1%} to {high:.1%})"


@cache
def _eeg_of(person: Path) -> list[Stream]:
    return [read_recording(path).streams[0] for path in runs(person)]


def _draw_labels(design: str, rng: np.random.Generator) -> np.ndarray:
    if design == "coin tosses":
        return rng.integers(0, 2, 3 * N_CUES)
    if design == "at most two in a row":
        return np.ravel(draw_blocks([0, 1], N_CUES, 3, 2, rng))
    if design == "shuffled pairs":
        firsts = rng.integers(0, 2, (3, N_CUES))
        return np.stack((firsts, 1 - firsts), axis=2).reshape(3, -1)[:, :N_CUES].ravel()
    if design == "long stretches":
        return np.cumsum(rng.random(3 * N_CUES) < 0.35) % 2
    return np.tile(np.arange(N_CUES) > N_CUES // 2, 3).astype(int)


def _judge_random_cues(eeg_runs: list[Stream], seed: int) -> list[list[str]]:
    """The verdicts under each design, of several orders, for cues at random times that the person never heard."""
    rng = np.random.default_rng(seed)
    recordings = []
    for eeg in eeg_runs:
        onsets = rng.uniform(0, 4) + np.cumsum(rng.uniform(6, 7.6, N_CUES)) - 4
        cues = Stream(text_stream("cues"), text_samples(["a", "b"] * N_CUES)[:N_CUES], onsets)
        recordings.append(Recording(Path("random-cues"), [eeg, cues]))
    day = day_of("", Dataset(recordings, "a,b", Settings()), Settings(), [], prompt_seconds=0)
    by_order = []
    for order in range(N_ORDERS):
        days = [replace(day, labels=_draw_labels(design, rng)) for design in DESIGNS]
        by_order.append([assess_days([each], N_PERMUTATIONS, 0.05, order)["verdict"] for each in days])
    return by_order


def _judge_simulated(seed: int) -> list[list[str]]:
    """Judge one sitting of a new person, cut into three recordings, so that a spell can run from one into the next."""
    eeg = perform(Simulation(seed=seed, unkind=1), [(0.0, "rest")], 3 * RUN_SECONDS)[0]
    eeg_runs = []
    for samples, timestamps in zip(np.split(eeg.samples, 3), np.split(eeg.timestamps, 3), strict=True):
        eeg_runs.append(Stream(eeg.info, samples, timestamps - timestamps[0]))
    return _judge_random_cues(eeg_runs, seed)


def cued() -> None:
    """Assess each real person on the cues that they followed."""
    for person in people():
        started = time.perf_counter()
        result = bci.assess(runs(person), CLASSES, prompt_seconds=0)
        seconds = time.perf_counter() - started
        auc = result["windows"][0]["auc"]
        significance = result["reasons"][0] if result["p_value"] is None else f"p = {result['p_value']:.3f}"
        print(f"{person.name}: {result['verdict']}, AUC {auc:.2f}, {seconds:.1f} s; {significance}; {kinds_of(result)}")


def _show_verdicts(title: str, by_run: list[list[str]]) -> None:
    for design, verdicts in zip(DESIGNS, np.array(by_run).T, strict=True):
        n_insufficient = (verdicts == INSUFFICIENT).sum()
        print(f"{title}, {design}: detected in {_share(verdicts == DETECTED)}; insufficient data in {n_insufficient}")


def random() -> None:
    """Count false detections, with random cues over real EEG."""
    by_run = []
    for seed, person in enumerate(people()):
        by_run += _judge_random_cues(_eeg_of(person), seed)
    _show_verdicts("Random cues, real", by_run)


def simulated() -> None:
    """Count false detections, with random cues over the EEG of unkind simulated people."""
    _show_verdicts("Random cues, simulated", [run for seed in range(N_SIMULATED) for run in _judge_simulated(seed)])


def _sounds(labels: np.ndarray, lengths: tuple[float, float]) -> list[tuple[str, float, float]]:
    return [(COMMANDS[label], lengths[label], LOUDNESS_DB) for label in labels]


def _show_passive(title: str, by_case: dict[str, Results]) -> None:
    for case, results in by_case.items():
        n_detected = sum(result["verdict"] == DETECTED for result in results)
        unqualified = _share([unlocks_questions(result) for result in results])
        print(f"{title}, {case}: detected in {n_detected}; with no doubt about hearing in {unqualified}")


def _planted(person: Path, lengths: tuple[float, float], depth: float, decay: float, is_logged: bool, seed: int) -> Any:
    """A person's runs on the 10-20 system, with 14 commands each that make the rhythms fall at every electrode."""
    rng = np.random.default_rng(seed)
    recordings = []
    for eeg in _eeg_of(person):
        keys = [channel_key(channel.name) for channel in eeg.info.channels]
        small = columns(eeg, [keys.index(channel_key(name)) for name in CAP])
        onsets = rng.uniform(0.5, 1.5) + np.cumsum(rng.uniform(8.3, 8.8, 14)) - 8
        labels = np.ravel(draw_blocks([0, 1], len(onsets), 1, 4, rng))
        fall = depth * course(small.timestamps, onsets, onsets + np.array(lengths)[labels], decay)
        sounds = _sounds(labels, lengths) if is_logged else None
        recordings.append(commanded([with_fall(small, fall)], onsets, labels, 8, sounds))
    return recordings


def passive_real() -> None:
    """Count unqualified detections of a passive fall of 10, 20 or 30 % that is planted in real EEG."""
    by_case: dict[str, Results] = defaultdict(list)
    cases = product(PROMPTS, ROUTES, (0.0, 2.0), people())
    for seed, (prompts, route, decay, person) in enumerate(cases):
        depth = (0.1, 0.2, 0.3)[(seed + seed // 12) % 3]
        is_logged, window = ROUTES[route]
        result = assessed(_planted(person, PROMPTS[prompts], depth, decay, is_logged, seed), window)
        for case in (f"{prompts} prompts, {route}", f"decaying over {decay:g} s", "all"):
            by_case[case].append(result)
    _show_passive("Passive, real", dict(sorted(by_case.items())))


def _performed(simulation: Simulation, lengths: tuple[float, float], gap: float) -> tuple[Any, np.ndarray, np.ndarray]:
    """A simulated person's EEG and fNIRS over 48 commands of 10 s, and those commands' onsets and labels."""
    rng = np.random.default_rng([simulation.seed, round(100 * lengths[0])])
    labels = np.ravel(draw_blocks([0, 1], 16, 3, 4, rng))
    onsets = np.cumsum(10 + gap * rng.uniform(0.8, 1.2, len(labels)))
    cues = []
    sounds = []
    for onset, label in zip(onsets.tolist(), labels, strict=True):
        cues += [(onset, COMMANDS[label]), (onset + 10, "stop")]
        sounds += [(onset, lengths[label], LOUDNESS_DB), (onset + 10, 0.4, LOUDNESS_DB)]
    return perform(simulation, cues, onsets[-1] + 20, sounds=sounds)[:2], onsets, labels


def passive_simulated() -> None:
    """Count unqualified detections of the simulated patient who only hears, with EEG and fNIRS."""
    by_case: dict[str, Results] = defaultdict(list)
    for prompts, seed in product(PROMPTS, range(N_PASSIVE)):
        simulation = replace(Simulation(seed=seed), **PATIENTS["passive"])  # type: ignore[arg-type]
        signals, onsets, labels = _performed(simulation, PROMPTS[prompts], 10)
        for route, (is_logged, window) in list(ROUTES.items())[:2]:
            sounds = _sounds(labels, PROMPTS[prompts]) if is_logged else None
            result = assessed([commanded(signals, onsets, labels, 10, sounds)], window, fnirs_window=(5, 13))
            for case in (f"{prompts} prompts, {route}", "all"):
                by_case[case].append(result)
    _show_passive("Passive, simulated", dict(sorted(by_case.items())))


def muscle() -> None:
    """Count how often muscle or eyes are flagged, in the patients who have no other response and in responders."""
    for name, traits in (("muscle", PATIENTS["muscle"]), ("eyes", PATIENTS["eyes"]), ("responder", {"hearing": 1.0})):
        detections = []
        for seed in range(N_PATIENTS):
            simulation = replace(Simulation(seed=seed), **traits)  # type: ignore[arg-type]
            signals, onsets, labels = _performed(simulation, PROMPTS["equal"], 2)
            result = assessed([commanded(signals[:1], onsets, labels, 10, _sounds(labels, PROMPTS["equal"]))], (3, 8))
            if result["verdict"] == DETECTED:
                detections.append(kinds_of(result))
        flagged = _share([MUSCLE in kinds or EYES in kinds for kinds in detections]) if detections else "none"
        counts = {kind: sum(kind in kinds for kinds in detections) for kind in sorted(set().union(*detections))}
        print(f"Simulated {name}: detected in {len(detections)} of {N_PATIENTS}; flagged in {flagged}; {counts}")


if __name__ == "__main__":
    print(machine())
    without_data = [simulated, passive_simulated, muscle]
    with one_thread():
        run_parts([cued, random, simulated, passive_real, passive_simulated, muscle], without_data=without_data)
