"""Whole simulated sessions of 'bedside-eeg': two days of responders, and the commands of those who only seem to be."""

import logging
import math
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tomllib import loads
from typing import Any

import numpy as np
from tomli_w import dumps

import bci
from bci.assessment.statements import reservations
from benchmarks.answers.lines import median_minutes, percentage
from benchmarks.answers.procedure import PRESET, TRAINING_SECONDS
from paradigms.yes_no.sequential_test import OPPOSITE, YES

N_RESPONDERS = 12
SKILL = 1.5  # at which the simulated people's windows are decoded rightly in about 85 %
N_UNKIND = 6  # of each kind
UNKIND = ("passive", "muscle", "eyes")


def _settings(**simulation: float) -> dict[str, Any]:
    return loads(bci.init(PRESET)["text"]) | {"simulation": simulation}


def _hits(result: Mapping[str, Any]) -> list[bool]:
    """Whether each window of a session's questions was scored on the side of what the person did."""
    hits = []
    for exchange in result["questions"]:
        truth = exchange["known_answer"] or YES
        for word, each in zip((truth, OPPOSITE[truth]), exchange["rounds"], strict=False):
            hits += [window["score"] * (1 if window["word"] == word else -1) > 0 for window in each["windows"]]
    return hits


def _seconds_to_answer(result: Mapping[str, Any]) -> float:
    """From the session's start, which is before its instruction, to the first confirmed answer."""
    confirmed = (each for each in result["questions"] if each["known_answer"] is None and each["answer"] == YES)
    return min((each["seconds"] for each in confirmed), default=math.inf)


def sessions() -> None:
    """Run ``bci ask`` on two days. The second has other noise, and starts from the first if that allows it."""
    logging.getLogger("bci").setLevel(logging.ERROR)
    seconds: list[list[float]] = [[], []]
    accuracies: list[list[float]] = [[], []]
    for person in range(N_RESPONDERS):
        line = f"Person {person}:"
        with tempfile.TemporaryDirectory() as folder:
            for day in (0, 1):
                settings = _settings(seed=person, session=day, skill=SKILL, hearing=1)
                seed = 2 * person + day
                result = bci.ask(settings, simulate=YES, headless=True, participant="P", out=folder, seed=seed)
                assessment: Mapping[str, Any] = result["assessments"][-1]
                is_carried = bool(assessment.get("carried_from"))
                seconds[day].append(_seconds_to_answer(result) + (0 if is_carried else TRAINING_SECONDS))
                start = "carried over" if is_carried else f"{assessment['verdict']} in {assessment['n_trials']} trials"
                line += f" day {day + 1} {start}, {seconds[day][-1] / 60:.1f} minutes"
                if hits := _hits(result):
                    accuracies[day].append(float(np.mean(hits)))
                    line += f", {np.mean(hits):.0%} of {len(hits)} windows;"
        print(line, flush=True)
    for day in (0, 1):
        print(
            f"Day {day + 1}: median accuracy {np.median(accuracies[day]):.0%}, "
            f"confirmed {percentage(np.isfinite(seconds[day]).tolist())}, median minutes {median_minutes(seconds[day])}"
        )


def unkind() -> None:
    """Give the commands to people whose brain does not follow them, and count how often they end early."""
    logging.getLogger("bci").setLevel(logging.ERROR)
    for patient in UNKIND:
        results = []
        for person in range(N_UNKIND):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "commands.toml")
                path.write_text(dumps(_settings(seed=person)), "utf-8")
                results.append(bci.assess(path, simulate=patient, headless=True, out=folder, seed=person))
        verdicts = Counter(result["verdict"] + reservations(result) for result in results)
        ended_early = percentage([result["ended_early"] for result in results])
        print(f"{patient.capitalize()}: ended early {ended_early}; {dict(verdicts)}", flush=True)
