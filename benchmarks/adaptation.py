"""On unkind simulated people: drifting electrodes, learning from few trials, stopping early, and three classes.

Name the parts to run (drift, labels, early, attention), or none for all.
"""

import logging
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import bci
from benchmarks.common import mean_and_interval, run_parts
from drivers.core.recording import Stream
from tests.support.simulated import scored, simulate, trained

SEEDS = range(100, 112)

Figures = dict[str, float]


def _unkind(n_trials: int, **settings: float) -> list[Stream]:
    return simulate(n_trials, unkind=1, **settings)


def _without_fnirs(streams: list[Stream]) -> list[Stream]:
    eeg, _, cues = streams
    return [eeg, cues]


def _show_means(measure: Callable[[int], Figures], seeds: range = SEEDS) -> Figures:
    """Measure each simulated person, and print and return each figure's mean."""
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, seeds))
    means = {}
    for name in results[0]:
        values = [result[name] for result in results]
        print(f"{name:44}{mean_and_interval(values)}", flush=True)
        means[name] = float(np.mean(values))
    return means


def _measure_drift(seed: int) -> Figures:
    training = _without_fnirs(_unkind(40, seed=seed))
    steady = _without_fnirs(_unkind(60, seed=seed, session=1))
    drifting = _without_fnirs(_unkind(60, seed=seed, session=1, drift=1))
    figures = {}
    for decoder in ("auto", "csp"):
        for adapt in ("none", "centre", "labels"):
            model = trained(training, decoder=decoder, adapt=adapt)
            if adapt == "none":
                figures[f"{decoder}, steady, --adapt none"] = scored(model, steady)["accuracy"]
            figures[f"{decoder}, drift, --adapt {adapt}"] = scored(model, drifting)["accuracy"]
    return figures


def drift() -> None:
    """Measure how much accuracy adaptation wins back from drifting EEG: trained on 40 trials, in 60 of another day."""
    means = _show_means(_measure_drift)
    for decoder in ("auto", "csp"):
        steady = means[f"{decoder}, steady, --adapt none"]
        drifting = means[f"{decoder}, drift, --adapt none"]
        for adapt in ("centre", "labels"):
            share = (means[f"{decoder}, drift, --adapt {adapt}"] - drifting) / (steady - drifting)
            print(f"{decoder}: --adapt {adapt} wins back {share:.0%} of the loss")


def _measure_learning(seed: int) -> Figures:
    training = _unkind(12, seed=seed)
    test = _unkind(60, seed=seed, session=1)
    figures: Figures = {}
    for adapt in ("centre", "labels"):
        scores = scored(trained(training, adapt=adapt), test)
        figures |= {f"12 trials, --adapt {adapt}: {key}": scores[key] for key in ("accuracy", "auc")}
    return figures


def labels() -> None:
    """Measure what learning from each cued trial adds to a calibration of only 12 trials."""
    _show_means(_measure_learning)


def _measure_early_stopping(seed: int) -> Figures:
    model = trained(_unkind(40, seed=seed))
    test = _unkind(60, seed=seed, session=1)
    figures: Figures = {}
    for stop_at in (None, 0.9, 0.8):
        scores = scored(replace(model, stop_at=stop_at), test)
        figures |= {f"--stop-at {stop_at}: {key}": scores[key] for key in ("accuracy", "seconds")}
    return figures


def early() -> None:
    """Measure the accuracy and the time to a decision when trials may stop early."""
    _show_means(_measure_early_stopping)


def _measure_attention(seed: int) -> Figures:
    logging.getLogger("bci").setLevel(logging.ERROR)  # or each loose electrode would be announced
    classes = "attend-left,attend-centre,attend-right"
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        session = Path(folder) / "attention.toml"
        person = f"\n[simulation]\nseed = {seed}\nunkind = 1\n"
        session.write_text(bci.init("spatial-attention")["text"] + person, "utf-8")
        recording = bci.run(session, simulate=True, headless=True, out=folder, seed=seed)["recording"]
        for decoder in ("auto", "fbcsp,hbt-area"):
            result = bci.evaluate(recording, classes, decoder=decoder, window=(0.5, 5), fnirs_window=(3, 8))
            for name, scores in (result["modalities"] | {"fused": result}).items():
                figures[f"Three classes, {decoder}, {name}"] = scores["accuracy"]
    return figures


def attention() -> None:
    """Measure three classes in the preset ``spatial-attention``: 90 trials, cross-validated in six blocks."""
    _show_means(_measure_attention, SEEDS[:6])


if __name__ == "__main__":
    parts = [drift, labels, early, attention]
    run_parts(parts, without_data=parts)
