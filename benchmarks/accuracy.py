"""Accuracy on real recordings and on the simulator, and what the same code finds where there is nothing.

Name the parts to run (eeg, fnirs, shuffled, simulated), or none for all. The recordings are looked for in
BCI_TEST_DATA.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, mean_and_interval
from threadpoolctl import threadpool_limits

import bci
from bci.dataset import Dataset
from bci.jobs.evaluate import cross_validate, make_splits
from decoders.settings import Settings
from drivers.files import read_recording

CLASSES = {"T1": "left", "T2": "right"}
N_SHUFFLES = 10  # per person
N_SIMULATED = 24


def runs(person: Path) -> list[Path]:
    return [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]


def people() -> list[Path]:
    return sorted((DATA / "eegmmidb").glob("S0*"))


def show(title: str, results: list[dict[str, Any]]) -> None:
    figures = [f"{key} {mean_and_interval([result[key] for result in results])}" for key in ("accuracy", "auc")]
    found = sum(result["p_value"] <= 0.05 for result in results)
    print(f"{title}: {', '.join(figures)}; p <= 0.05 in {found} of {len(results)}", flush=True)


def eeg() -> None:
    *training, test = runs(DATA / "eegmmidb" / "S007")
    with tempfile.TemporaryDirectory() as folder:
        result = bci.replay(test, bci.train(training, CLASSES, Path(folder) / "s007.model")["model"])
    print(f"S007, runs 4 and 8 to run 12: accuracy {result['accuracy']:.3f}, auc {result['auc']:.3f}")
    results = [bci.evaluate(runs(person), CLASSES) for person in people()]
    print(*(f"{person.name} {result['auc']:.2f}" for person, result in zip(people(), results, strict=True)), sep=", ")
    show("Left against right, leave one run out", results)


def fnirs() -> None:
    files = sorted((DATA / "fnirs-homer3-tapping").glob("*/*.nirs"))
    results = [bci.evaluate(file, "1=tap", rest_after=18) for file in files]
    print(*(f"{file.stem} {result['auc']:.3f}" for file, result in zip(files, results, strict=True)), sep=", ")
    show("Tapping against rest", results)


def shuffled_person(person: Path) -> list[dict[str, Any]]:
    recordings = [read_recording(path) for path in runs(person)]
    rng, results = np.random.default_rng(int(person.name[1:])), []
    for _ in range(N_SHUFFLES):
        for recording in recordings:
            labels = recording.streams[-1].samples[:, 0]
            labels[labels != "T0"] = rng.permutation(labels[labels != "T0"])
        with threadpool_limits(1):
            dataset = Dataset(recordings, CLASSES, Settings())
            results.append(cross_validate(dataset, make_splits(dataset), lambda: None))
    return results


def shuffled() -> None:
    with ProcessPoolExecutor() as pool:
        show("Real EEG, labels shuffled", [result for some in pool.map(shuffled_person, people()) for result in some])


def session(seed: int, skill: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return bci.demo(headless=True, out=folder, seed=seed, skill=skill)


def simulated() -> None:
    for skill in (1.0, 0.0):
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(session, range(100, 100 + N_SIMULATED), [skill] * N_SIMULATED))
        for modality in ("eeg", "fnirs"):
            show(f"Simulated, skill {skill:g}, {modality}", [result["modalities"][modality] for result in results])
        show(f"Simulated, skill {skill:g}, fused", results)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (eeg, fnirs, shuffled, simulated)}
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        sys.exit(f"The parts are: {', '.join(parts)}.")
    if chosen != ["simulated"] and not people():
        sys.exit(f"There are no recordings in {DATA}. Set BCI_TEST_DATA, or run the part 'simulated'.")
    for name in chosen:
        parts[name]()
