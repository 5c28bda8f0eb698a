"""``bci assess`` on real EEG: whom it detects, how often it is fooled by random cues, and how long it takes."""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import bci
from bci.assessment.command_following import DETECTED, INSUFFICIENT, judge
from bci.assessment.days import day_of
from bci.common import one_thread
from bci.training.dataset import Dataset
from benchmarks.common import DATA, machine
from decoders.core.settings import Settings
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import text_stream
from drivers.files import read_recording
from paradigms.order import draw_blocks

N_RUNS = 360
N_CUES = 15  # in each of three recordings
DESIGNS = ("coin tosses", "at most two in a row", "long stretches", "one class, then the other")


def files_of(person: Path) -> list[Path]:
    return [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]


@cache
def eeg_of(person: Path) -> list[Stream]:
    return [read_recording(path).streams[0] for path in files_of(person)]


def labels_of(design: str, rng: np.random.Generator) -> np.ndarray:
    if design == "coin tosses":
        return rng.integers(0, 2, 3 * N_CUES)
    if design == "at most two in a row":
        return np.ravel(draw_blocks([0, 1], N_CUES, 3, 2, rng))
    if design == "long stretches":
        return np.cumsum(rng.random(3 * N_CUES) < 0.35) % 2
    return np.tile(np.arange(N_CUES) > N_CUES // 2, 3).astype(int)


def null_run(person: Path, seed: int) -> list[str]:
    """The verdict under each design, for cues at random times that the person never heard."""
    rng, recordings = np.random.default_rng(seed), []
    for eeg in eeg_of(person):
        onsets = rng.uniform(0, 4) + np.cumsum(rng.uniform(6, 7.6, N_CUES)) - 4
        cues = Stream(text_stream("cues"), text_samples(["a", "b"] * N_CUES)[:N_CUES], onsets)
        recordings.append(Recording(person, [eeg, cues]))
    with one_thread():
        day = day_of("", Dataset(recordings, "a,b", Settings()), Settings(), [])
        return [judge([replace(day, labels=labels_of(design, rng))], 1000, 0.05, seed)["verdict"] for design in DESIGNS]


def main() -> None:
    print(machine())
    people = sorted((DATA / "eegmmidb").glob("S*"))
    for person in people:
        start = time.perf_counter()
        result = bci.assess(files_of(person), "T1=left,T2=right")
        auc, seconds = result["windows"][0]["auc"], time.perf_counter() - start
        chance = result["reasons"][0] if result["p_value"] is None else f"p = {result['p_value']:.3f}"
        print(f"{person.name}: {result['verdict']}, AUC {auc:.2f}, {seconds:.1f} s; {chance}")
    with ProcessPoolExecutor() as pool:
        verdicts = np.array(
            list(pool.map(null_run, sorted(people * (N_RUNS // len(people))), range(N_RUNS), chunksize=10))
        )
    for design, own in zip(DESIGNS, verdicts.T, strict=True):
        count = int((own == DETECTED).sum())
        low, high = binomtest(count, len(own)).proportion_ci()
        print(
            f"Random cues, {design}: detected in {count} of {len(own)}, {count / len(own):.1%} "
            f"({low:.1%} to {high:.1%}); insufficient data in {(own == INSUFFICIENT).sum()}"
        )


if __name__ == "__main__":
    main()
