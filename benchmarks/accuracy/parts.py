"""The parts of the accuracy benchmark. Each spreads its people or runs over worker processes."""

import logging
import tempfile
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import bci
from bci.api.demo import N_CALIBRATION, N_FEEDBACK
from bci.common import no_progress, one_thread
from bci.config.imagery import motor_imagery
from bci.config.study import Study
from bci.evaluation.cross_validation import cross_validate
from bci.session.runs import run_demo
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from benchmarks.accuracy.baselines import Scores, eeg_baselines, fnirs_baselines
from benchmarks.accuracy.showing import Results, score_and_show, show
from benchmarks.common import CLASSES, people, runs, tapping_runs
from decoders.designs import EEG_DESIGNS, FNIRS_DESIGNS
from drivers.core.recording import Recording
from drivers.files import read_recording

N_SHUFFLES = {"auto": 6, "tangent": 2}  # for each person; the other decoders are faster, and get ten
N_FNIRS_SHUFFLES = 12  # for each run
N_SIMULATED = 12
FNIRS_METHODS: list[dict[str, Any]] = [
    *({"decoder": name} for name in FNIRS_DESIGNS),
    *({"scalp": how} for how in ("nearest", "tcca", "none")),
    {"motion": True},
]


def _score_eeg(person: Path) -> Scores:
    ours: Scores = {name: bci.evaluate(runs(person), CLASSES, decoder=name) for name in EEG_DESIGNS}
    return ours | eeg_baselines(runs(person))


def eeg() -> None:
    """Score every EEG decoder and pyRiemann's pipelines on real motor imagery."""
    print("Left against right, leave one run out")
    score_and_show(_score_eeg, people())


def _score_fnirs(file: Path) -> Scores:
    ours: Scores = {str(method): bci.evaluate(file, "1=tap", rest_after=18, **method) for method in FNIRS_METHODS}
    return ours | fnirs_baselines(file)


def fnirs() -> None:
    """Score every fNIRS method and scikit-learn's LDA on real finger tapping."""
    print("Tapping against rest, six blocks")
    score_and_show(_score_fnirs, tapping_runs())


def _score_shuffles(recordings: list[Recording], classes: Any, decoder: str, count: int, seed: int) -> Results:
    """Shuffle the labels within each recording, in place, and cross-validate; ``count`` times."""
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(count):
        for recording in recordings:
            labels = recording.streams[-1].samples[:, 0]
            is_trial = labels != "T0"
            labels[is_trial] = rng.permutation(labels[is_trial])
        results.append(cross_validate(Dataset(recordings, classes, make_settings(None, None, None, decoder=decoder))))
    return results


def _score_shuffled_eeg(decoder: str, person: Path) -> Results:
    recordings = [read_recording(path) for path in runs(person)]
    return _score_shuffles(recordings, CLASSES, decoder, N_SHUFFLES.get(decoder, 10), int(person.name[1:]))


def _score_shuffled_fnirs(decoder: str, file: Path) -> Results:
    recording = read_recording(file)
    # The rests get markers of their own, so that they can be shuffled with the taps.
    markers = recording.streams[-1]
    markers.timestamps = np.sort(np.r_[markers.timestamps, markers.timestamps + 18])
    markers.samples = np.array([["tap"], ["pause"]] * len(markers.samples), object)
    return _score_shuffles([recording], "tap,pause", decoder, N_FNIRS_SHUFFLES, tapping_runs().index(file))


def shuffled() -> None:
    """Score every decoder on the real recordings with shuffled labels, where it should find nothing."""
    with ProcessPoolExecutor() as pool:
        for kind, decoders, score, paths in (
            ("EEG", EEG_DESIGNS, _score_shuffled_eeg, people()),
            ("fNIRS", FNIRS_DESIGNS, _score_shuffled_fnirs, tapping_runs()),
        ):
            for decoder in decoders:
                results = chain.from_iterable(pool.map(partial(score, decoder), paths))
                show(f"Shuffled {kind}, {decoder}", list(results))


def _run_demo(skill: float, unkind: float, seed: int) -> Mapping[str, Any]:
    """Run the session of the headless demo, with a participant who may be unkind."""
    logging.getLogger("bci").setLevel(logging.ERROR)  # or each loose electrode would be announced
    session = motor_imagery(N_CALIBRATION, N_FEEDBACK["headless"])
    session["simulation"] = {"seed": seed, "skill": skill, "unkind": unkind}
    with tempfile.TemporaryDirectory() as folder, one_thread():
        return run_demo(Study(session, seed), Path(folder), headless=True, stop=None, progress=no_progress)


def _show_simulated(title: str, skill: float, unkind: float) -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(_run_demo, skill, unkind), range(100, 100 + N_SIMULATED)))
    for modality in ("eeg", "fnirs"):
        show(f"{title}, {modality}", [result["modalities"][modality] for result in results])
    show(f"{title}, fused", results)


def simulated() -> None:
    """Score the demo's session for unkind simulated people of the default skill, and of none."""
    _show_simulated("Simulated, unkind", skill=1, unkind=1)
    _show_simulated("Simulated, unkind, no skill", skill=0, unkind=1)


def kind() -> None:
    """Score the same people of the default skill without their troubles, as ``bci demo`` has them."""
    _show_simulated("Simulated, kind", skill=1, unkind=0)
