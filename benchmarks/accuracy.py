"""Accuracy on real recordings and on the simulator, and what the same code finds where there is nothing.

Name the parts to run (eeg, prior, fnirs, shuffled, simulated), or none for all. The recordings are looked for in
BCI_TEST_DATA.
"""

import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bci
from bci.evaluation.cross_validation import cross_validate
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from benchmarks.common import CLASSES, DATA, mean_and_interval, people, run_parts, runs
from benchmarks.rivals import eeg_rivals, fnirs_rivals
from decoders.designs import EEG_DESIGNS, FNIRS_DESIGNS
from drivers.core.recording import Recording
from drivers.files import read_recording

N_SHUFFLES = {"auto": 6, "tangent": 2}  # for each person; the other decoders are faster, and get ten
N_FNIRS_SHUFFLES = 12  # for each run
N_SIMULATED = 24
FNIRS_METHODS: list[dict[str, Any]] = [
    *({"decoder": name} for name in FNIRS_DESIGNS),
    *({"scalp": how} for how in ("nearest", "tcca", "none")),
    {"motion": True},
]

Results = Sequence[dict[str, Any]]


def show(title: str, results: Results, *, each: bool = False) -> None:
    figures = [f"{key} {mean_and_interval([result[key] for result in results])}" for key in ("accuracy", "auc")]
    if "p_value" in results[0]:
        figures.append(f"p <= 0.05 in {sum(result['p_value'] <= 0.05 for result in results)} of {len(results)}")
    print(f"{title:42}", ", ".join(figures), *(f"{result['auc']:.2f}" for result in results if each), flush=True)


def show_all(results: Sequence[dict[str, dict[str, Any]]]) -> None:
    for name in results[0]:
        show(name, [result[name] for result in results], each=True)


def tapping() -> list[Path]:
    return sorted((DATA / "fnirs-homer3-tapping").glob("*/*.nirs"))


def eeg_person(person: Path) -> dict[str, dict[str, Any]]:
    ours = {name: bci.evaluate(runs(person), CLASSES, decoder=name) for name in EEG_DESIGNS}
    return ours | eeg_rivals(runs(person))


def eeg() -> None:
    print("Left against right, leave one run out")
    with ProcessPoolExecutor() as pool:
        show_all(list(pool.map(eeg_person, people())))


def prior_person(person: Path) -> dict[str, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        others = [file for other in people() if other != person for file in runs(other)]
        model = bci.train(others, CLASSES, Path(folder) / "others.model", population=True)["model"]
        alone = [bci.replay(file, model) for file in runs(person)]
        return {
            "With a prior from the others": bci.evaluate(runs(person), CLASSES, prior=model),
            "The prior, centred without labels": bci.evaluate(runs(person), CLASSES, prior=model, unlabelled=True),
            "The others' model as it is, run by run": {k: np.mean([r[k] for r in alone]) for k in ("accuracy", "auc")},
        }


def prior() -> None:
    with ProcessPoolExecutor() as pool:
        show_all(list(pool.map(prior_person, people())))


def fnirs_run(file: Path) -> dict[str, dict[str, Any]]:
    ours = {str(method): bci.evaluate(file, "1=tap", rest_after=18, **method) for method in FNIRS_METHODS}
    return ours | fnirs_rivals(file)


def fnirs() -> None:
    print("Tapping against rest, six blocks")
    with ProcessPoolExecutor() as pool:
        show_all(list(pool.map(fnirs_run, tapping())))


def _shuffles(recordings: list[Recording], classes: Any, decoder: str, count: int, seed: int) -> Results:
    rng, results = np.random.default_rng(seed), []
    for _ in range(count):
        for recording in recordings:
            labels = recording.streams[-1].samples[:, 0]
            labels[labels != "T0"] = rng.permutation(labels[labels != "T0"])
        results.append(cross_validate(Dataset(recordings, classes, make_settings(None, None, None, decoder=decoder))))
    return results


def shuffled_person(decoder: str, person: Path) -> Results:
    recordings = [read_recording(path) for path in runs(person)]
    return _shuffles(recordings, CLASSES, decoder, N_SHUFFLES.get(decoder, 10), int(person.name[1:]))


def shuffled_run(decoder: str, file: Path) -> Results:
    """The rests get markers of their own, so that they can be shuffled with the taps."""
    recording = read_recording(file)
    marks = recording.streams[-1]
    marks.timestamps = np.sort(np.r_[marks.timestamps, marks.timestamps + 18])
    marks.samples = np.array([["tap"], ["pause"]] * len(marks.samples), object)
    return _shuffles([recording], "tap,pause", decoder, N_FNIRS_SHUFFLES, tapping().index(file))


def shuffled() -> None:
    with ProcessPoolExecutor() as pool:
        for kind, names, work, items in (
            ("EEG", EEG_DESIGNS, shuffled_person, people()),
            ("fNIRS", FNIRS_DESIGNS, shuffled_run, tapping()),
        ):
            for name in names:
                show(f"Shuffled {kind}, {name}", [r for some in pool.map(partial(work, name), items) for r in some])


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
    run_parts([eeg, prior, fnirs, shuffled, simulated], without_data=[simulated])
