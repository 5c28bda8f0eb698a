"""``bci assess``: whom it detects in real EEG, how long that takes, and how often it is fooled by random cues.

Name the parts to run (cued, random, simulated), or none for all.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import bci
from bci.assessment.command_following import DETECTED, INSUFFICIENT, assess_days
from bci.assessment.days import day_of
from bci.common import one_thread
from bci.training.dataset import Dataset
from benchmarks.common import CLASSES, machine, people, run_parts, runs
from decoders.core.settings import Settings
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import text_stream
from drivers.files import read_recording
from drivers.simulator.settings import Simulation
from paradigms.order import draw_blocks
from tests.support.simulated import perform

N_RUNS = 360
N_SIMULATED = 120
N_CUES = 15  # in each of three recordings
RUN_SECONDS = 125  # of a simulated recording, as of a real one
DESIGNS = ("coin tosses", "at most two in a row", "long stretches", "one class, then the other")


@cache
def _eeg_of(person: Path) -> list[Stream]:
    return [read_recording(path).streams[0] for path in runs(person)]


def _draw_labels(design: str, rng: np.random.Generator) -> np.ndarray:
    if design == "coin tosses":
        return rng.integers(0, 2, 3 * N_CUES)
    if design == "at most two in a row":
        return np.ravel(draw_blocks([0, 1], N_CUES, 3, 2, rng))
    if design == "long stretches":
        return np.cumsum(rng.random(3 * N_CUES) < 0.35) % 2
    return np.tile(np.arange(N_CUES) > N_CUES // 2, 3).astype(int)


def _judge_random_cues(eeg_runs: list[Stream], seed: int) -> list[str]:
    """The verdict under each design, for cues at random times that the person never heard."""
    rng = np.random.default_rng(seed)
    recordings = []
    for eeg in eeg_runs:
        onsets = rng.uniform(0, 4) + np.cumsum(rng.uniform(6, 7.6, N_CUES)) - 4
        cues = Stream(text_stream("cues"), text_samples(["a", "b"] * N_CUES)[:N_CUES], onsets)
        recordings.append(Recording(Path("random-cues"), [eeg, cues]))
    with one_thread():
        day = day_of("", Dataset(recordings, "a,b", Settings()), Settings(), [])
        verdicts = []
        for design in DESIGNS:
            relabelled = replace(day, labels=_draw_labels(design, rng))
            verdicts.append(assess_days([relabelled], 1000, 0.05, seed)["verdict"])
    return verdicts


def _judge_real(person: Path, seed: int) -> list[str]:
    return _judge_random_cues(_eeg_of(person), seed)


def _judge_simulated(seed: int) -> list[str]:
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
        result = bci.assess(runs(person), CLASSES)
        seconds = time.perf_counter() - started
        auc = result["windows"][0]["auc"]
        significance = result["reasons"][0] if result["p_value"] is None else f"p = {result['p_value']:.3f}"
        print(f"{person.name}: {result['verdict']}, AUC {auc:.2f}, {seconds:.1f} s; {significance}")


def _show_verdicts(title: str, by_run: list[list[str]]) -> None:
    for design, verdicts in zip(DESIGNS, np.array(by_run).T, strict=True):
        count = int((verdicts == DETECTED).sum())
        low, high = binomtest(count, len(verdicts)).proportion_ci()
        print(
            f"{title}, {design}: detected in {count} of {len(verdicts)}, {count / len(verdicts):.1%} "
            f"({low:.1%} to {high:.1%}); insufficient data in {(verdicts == INSUFFICIENT).sum()}"
        )


def random() -> None:
    """Count false detections, with random cues over real EEG."""
    person_of_each_run = sorted(people() * (N_RUNS // len(people())))
    with ProcessPoolExecutor() as pool:
        by_run = list(pool.map(_judge_real, person_of_each_run, range(N_RUNS), chunksize=10))
    _show_verdicts("Random cues, real", by_run)


def simulated() -> None:
    """Count false detections, with random cues over the EEG of unkind simulated people."""
    with ProcessPoolExecutor() as pool:
        by_run = list(pool.map(_judge_simulated, range(N_SIMULATED), chunksize=10))
    _show_verdicts("Random cues, simulated", by_run)


if __name__ == "__main__":
    print(machine())
    run_parts([cued, random, simulated], without_data=[simulated])
