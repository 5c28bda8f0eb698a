"""How often one asking is answered, and how soon: without a responder, with an ideal one, and from decoded windows.

Windows are decoded once, by the engine. Questions are then put together from them with fresh tosses of the coin.
"""

import logging
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from tomllib import loads
from typing import Any

import numpy as np

import bci
from bci.bedside.prompts import task_seconds
from benchmarks.answers.lines import accuracy_of, share, summary
from benchmarks.common import people
from drivers.core.stream_kinds import SIGNAL_KINDS
from paradigms.yes_no.sequential_test import NO, YES
from tests.support.references.answers import (
    N_QUESTIONS,
    N_SIMULATED,
    Decoder,
    Windows,
    biased,
    deaf,
    decoded,
    ideal,
    median,
    obedient,
    question,
    real,
)

# Where each branch's window ends in the preset 'bedside', in seconds after the marker. The slowest comes last.
WINDOW_ENDS = {"EEG": {"eeg": 8.0}, "fNIRS": {"fnirs": 13.0}, "both": {"eeg": 8.0, "fnirs": 13.0}}
N_IDEAL_QUESTIONS = 10_000


def _seconds_per_window(signals: str) -> float:
    """A window's length with the mean gap after it."""
    ends = WINDOW_ENDS[signals]
    slowest = list(ends)[-1]
    return task_seconds(ends) + float(np.mean(SIGNAL_KINDS[slowest].recovery_seconds))


def _decode_simulated(seed: int) -> dict[str, Windows]:
    """Train on one day's commands and decode another's: by modality, and with the person not responding."""
    logging.getLogger("bci").setLevel(logging.ERROR)  # or each loose electrode would be announced
    with tempfile.TemporaryDirectory() as folder:

        def run_commands(day: int, skill: float, blocks: int) -> dict[str, str]:
            settings: dict[str, Any] = loads(bci.init("bedside")["text"])
            settings["simulation"] = {"seed": seed, "session": day, "skill": skill, "unkind": 1}
            settings["loops"][0]["blocks"] = blocks
            if day > 0:  # only the first day trains a model
                settings["decoder"] = {}
            return bci.run(settings, simulate=True, headless=True, out=folder, seed=seed + 100 * day)

        model = run_commands(day=0, skill=1, blocks=3)["model"]
        responding = run_commands(day=1, skill=1, blocks=4)["recording"]
        absent = run_commands(day=2, skill=0, blocks=3)["recording"]
        return {
            "EEG": decoded(responding, model, "eeg"),
            "fNIRS": decoded(responding, model, "fnirs"),
            "both": decoded(responding, model),
            "absent": decoded(absent, model),
        }


def _in_turn(windows_by_person: Iterable[Windows]) -> Iterator[Windows]:
    """A person's windows for each question, taking the people in turn."""
    return islice(cycle(windows_by_person), N_QUESTIONS)


def _show_without_response(title: str, one_per_question: Iterator[Decoder], rng: np.random.Generator) -> None:
    outcomes = [question(decoder, rng) for decoder in one_per_question]
    print(f"Nobody responds, {title}; any answer in {len(outcomes)} questions: {share(outcomes, YES, NO)}", flush=True)


def rule() -> None:
    """Ask questions without signals: of a biased decoder that knows nothing, and of an ideal responder."""
    rng = np.random.default_rng(0)
    _show_without_response("a biased, drifting decoder", (biased(rng) for _ in range(N_QUESTIONS)), rng)
    print("An ideal responder, by the accuracy of one window:")
    for percent in range(60, 100, 5):
        outcomes = [question(ideal(percent / 100, rng), rng) for _ in range(N_IDEAL_QUESTIONS)]
        minutes = [f"{signals} {median(outcomes) * _seconds_per_window(signals) / 60:.1f}" for signals in WINDOW_ENDS]
        print(f"{summary(f'{percent} %', outcomes)}; minutes: {', '.join(minutes)}")
    for confidence in (0.5, 2):
        outcomes = [question(ideal(0.85, rng, confidence), rng) for _ in range(N_IDEAL_QUESTIONS)]
        print(summary(f"85 %, log-odds x {confidence}", outcomes))


def simulated() -> None:
    """Ask questions from the decoded windows of unkind simulated people, who respond or do not."""
    with ProcessPoolExecutor() as pool:
        decoded_people = list(pool.map(_decode_simulated, range(N_SIMULATED)))
    rng = np.random.default_rng(0)
    absent = [person["absent"] for person in decoded_people]
    _show_without_response("simulated signals", (deaf(windows, rng) for windows in _in_turn(absent)), rng)
    print(f"{N_SIMULATED} simulated people at the default skill, on another day than their training:")
    for signals in WINDOW_ENDS:
        windows_by_person = [person[signals] for person in decoded_people]
        outcomes = [question(obedient(windows, rng), rng) for windows in _in_turn(windows_by_person)]
        title = f"{signals}, {np.mean([accuracy_of(windows) for windows in windows_by_person]):.0%} a window"
        print(f"{summary(title, outcomes)}, {median(outcomes) * _seconds_per_window(signals) / 60:.1f} minutes")


def reconstructed() -> None:
    """Ask questions from the decoded windows of real EEG, as if the people ignored the words or obeyed them."""
    with ProcessPoolExecutor() as pool:
        humans = list(pool.map(real, people()))
    rng = np.random.default_rng(0)
    _show_without_response("real EEG", (deaf(windows, rng) for windows in _in_turn(humans)), rng)
    print("Reconstructed from real held-out windows of imagery and rest:")
    for person, windows in zip(people(), humans, strict=True):
        outcomes = [question(obedient(windows, rng), rng) for _ in range(1000)]
        print(summary(f"{person.name}, {accuracy_of(windows):.0%} a window", outcomes))
