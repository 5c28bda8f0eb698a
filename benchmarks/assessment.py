"""``bci assess`` on real EEG: whom it detects, how often it is fooled by random cues, and how long it takes."""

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
from benchmarks.common import CLASSES, machine, people, runs
from decoders.core.settings import Settings
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import text_stream
from drivers.files import read_recording
from paradigms.order import draw_blocks

N_RUNS = 360
N_CUES = 15  # in each of three recordings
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


def _judge_random_cues(person: Path, seed: int) -> list[str]:
    """The verdict under each design, for cues at random times that the person never heard."""
    rng = np.random.default_rng(seed)
    recordings = []
    for eeg in _eeg_of(person):
        onsets = rng.uniform(0, 4) + np.cumsum(rng.uniform(6, 7.6, N_CUES)) - 4
        cues = Stream(text_stream("cues"), text_samples(["a", "b"] * N_CUES)[:N_CUES], onsets)
        recordings.append(Recording(person, [eeg, cues]))
    with one_thread():
        day = day_of("", Dataset(recordings, "a,b", Settings()), Settings(), [])
        verdicts = []
        for design in DESIGNS:
            relabelled = replace(day, labels=_draw_labels(design, rng))
            verdicts.append(assess_days([relabelled], 1000, 0.05, seed)["verdict"])
    return verdicts


def _show_real_cues() -> None:
    for person in people():
        started = time.perf_counter()
        result = bci.assess(runs(person), CLASSES)
        seconds = time.perf_counter() - started
        auc = result["windows"][0]["auc"]
        significance = result["reasons"][0] if result["p_value"] is None else f"p = {result['p_value']:.3f}"
        print(f"{person.name}: {result['verdict']}, AUC {auc:.2f}, {seconds:.1f} s; {significance}")


def _show_random_cues() -> None:
    person_of_each_run = sorted(people() * (N_RUNS // len(people())))
    with ProcessPoolExecutor() as pool:
        by_run = list(pool.map(_judge_random_cues, person_of_each_run, range(N_RUNS), chunksize=10))
    for design, verdicts in zip(DESIGNS, np.array(by_run).T, strict=True):
        count = int((verdicts == DETECTED).sum())
        low, high = binomtest(count, len(verdicts)).proportion_ci()
        print(
            f"Random cues, {design}: detected in {count} of {len(verdicts)}, {count / len(verdicts):.1%} "
            f"({low:.1%} to {high:.1%}); insufficient data in {(verdicts == INSUFFICIENT).sum()}"
        )


def main() -> None:
    """Assess each person on their real cues, and then on random ones."""
    print(machine())
    _show_real_cues()
    _show_random_cues()


if __name__ == "__main__":
    main()
