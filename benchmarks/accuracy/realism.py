"""The same measures of real recordings, of the kind simulator and of the unkind one, side by side."""

from pathlib import Path

import numpy as np

from benchmarks.common import CLASSES, people, runs, tapping_runs
from drivers.files import read_recording
from drivers.simulator.settings import Simulation
from tests.support.references.realism import EEG_SECONDS, eeg_measures, scalp_measures
from tests.support.simulated import perform

SEEDS = range(200, 236)  # as many as there are real runs of EEG
N_TAPS = 12  # as in a real run of fNIRS

Measures = dict[str, float]


def _real_eeg(file: Path) -> Measures:
    streams = read_recording(file).streams
    return eeg_measures(streams[0], streams[-1], list(CLASSES))


def _real_scalp(file: Path) -> Measures:
    streams = read_recording(file).streams
    return scalp_measures(streams[0], streams[-1].timestamps)


def _simulated(seed: int, unkind: float) -> Measures:
    """Measure a simulated person who gets cues at the pace of the real recordings."""
    simulation = Simulation(seed=seed, unkind=unkind)
    script = []
    for trial, hand in enumerate(np.random.default_rng(seed).choice(["left", "right"], 15)):
        script += [(8.3 * trial, "rest"), (8.3 * trial + 4.2, str(hand))]
    eeg, _, cues = perform(simulation, script, EEG_SECONDS)

    onsets = 30.0 * np.arange(1, N_TAPS + 1)
    _, fnirs, _ = perform(simulation, [(onset, "right") for onset in onsets], onsets[-1] + 30)
    return eeg_measures(eeg, cues, ["left", "right"]) | scalp_measures(fnirs, onsets)


def _cell(results: list[Measures], name: str) -> str:
    values = [result[name] for result in results if name in result]
    low, median, high = np.percentile(values, (10, 50, 90))
    return f"{median:.2f} ({low:.2f} to {high:.2f}), {np.mean(values):.2f}"


def realism() -> None:
    """Print each measure of trouble in the real recordings and in both simulators."""
    real = [_real_eeg(file) for person in people() for file in runs(person)]
    real += [_real_scalp(file) for file in tapping_runs()]
    kind = [_simulated(seed, 0) for seed in SEEDS]
    unkind = [_simulated(seed, 1) for seed in SEEDS]
    print(f"{'Median run (10th to 90th percentile), mean':48}{'Real':32}{'Kind':32}Unkind")
    for name in kind[0]:
        print(f"{name:48}{_cell(real, name):32}{_cell(kind, name):32}{_cell(unkind, name)}")
