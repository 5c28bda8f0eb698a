"""On simulated people: drifting electrodes, learning from few trials, stopping early, and three classes.

Name the parts to run (drift, labels, early, attention), or none for all.
"""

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

SEEDS = range(100, 120)

Figures = dict[str, float]


def _eeg(streams: list[Stream]) -> list[Stream]:
    return [streams[0], streams[2]]


def _each(person: Callable[[int], Figures], seeds: range = SEEDS) -> dict[str, np.ndarray]:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(person, seeds))
    columns = {name: np.array([result[name] for result in results]) for name in results[0]}
    print(*(f"{name:44}{mean_and_interval(list(column))}" for name, column in columns.items()), sep="\n", flush=True)
    return columns


def drift_person(seed: int) -> Figures:
    training, figures = _eeg(simulate(40, seed=seed)), {}
    days = {
        "steady": _eeg(simulate(60, seed=seed, session=1)),
        "drift": _eeg(simulate(60, seed=seed, session=1, drift=1)),
    }
    for decoder in ("auto", "csp"):
        for adapt in ("none", "centre", "labels"):
            model = trained(training, decoder=decoder, adapt=adapt)
            for name in days if adapt == "none" else ["drift"]:
                figures[f"{decoder}, {name}, --adapt {adapt}"] = scored(model, days[name])["accuracy"]
    return figures


def drift() -> None:
    """Accuracy from the EEG, trained on 40 trials, in 60 of another day."""
    means = {name: column.mean() for name, column in _each(drift_person).items()}
    for decoder in ("auto", "csp"):
        steady, drifting = (means[f"{decoder}, {name}, --adapt none"] for name in ("steady", "drift"))
        for adapt in ("centre", "labels"):
            share = (means[f"{decoder}, drift, --adapt {adapt}"] - drifting) / (steady - drifting)
            print(f"{decoder}: --adapt {adapt} wins back {share:.0%} of the loss")


def labels_person(seed: int) -> Figures:
    training, test = simulate(12, seed=seed), simulate(60, seed=seed, session=1)
    results = {adapt: scored(trained(training, adapt=adapt), test) for adapt in ("centre", "labels")}
    return {f"12 trials, --adapt {adapt}: {k}": own[k] for adapt, own in results.items() for k in ("accuracy", "auc")}


def labels() -> None:
    _each(labels_person)


def early_person(seed: int) -> Figures:
    model, test = trained(simulate(40, seed=seed)), simulate(60, seed=seed, session=1)
    results = {least: scored(replace(model, stop_at=least), test) for least in (None, 0.9, 0.8)}
    return {f"--stop-at {least}: {k}": own[k] for least, own in results.items() for k in ("accuracy", "seconds")}


def early() -> None:
    _each(early_person)


def attention_person(seed: int) -> Figures:
    """The paradigm as it comes: 90 trials, cross-validated in six blocks."""
    with tempfile.TemporaryDirectory() as folder:
        text = bci.init("spatial-attention")["text"] + f"\n[simulation]\nseed = {seed}\n"
        (path := Path(folder) / "attention.toml").write_text(text, "utf-8")
        recording = bci.run(path, simulate=True, headless=True, out=folder, seed=seed)["recording"]
        classes, figures = "attend-left,attend-centre,attend-right", Figures()
        for decoder in ("auto", "fbcsp,hbt-area"):
            own = bci.evaluate(recording, classes, decoder=decoder, window=(0.5, 5), fnirs_window=(3, 8))
            parts = own["modalities"] | {"fused": own}
            figures |= {f"Three classes, {decoder}, {name}": part["accuracy"] for name, part in parts.items()}
    return figures


def attention() -> None:
    _each(attention_person, SEEDS[:6])


if __name__ == "__main__":
    parts = [drift, labels, early, attention]
    run_parts(parts, without_data=parts)
