"""How often ``bci ask``'s rule answers, and how soon: without a responder, with an ideal one, and from decoded windows.

Windows are decoded once, by the engine. Questions are then put together from them with fresh tosses of the coin.
"""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from tomllib import loads
from typing import Any

import numpy as np
from scipy.stats import binomtest

import bci
from bci.bedside.prompts import GAPS, task_seconds
from benchmarks.common import DATA, machine
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES
from tests.support.references.answers import (
    N_QUESTIONS,
    N_SIMULATED,
    Outcome,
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

ENDS = {"EEG": {"eeg": 6.5}, "fNIRS": {"fnirs": 13.0}, "both": {"eeg": 6.5, "fnirs": 13.0}}  # of the paradigm 'bedside'
SECONDS = {name: task_seconds(ends) + float(np.mean(GAPS[[*ends][-1]])) for name, ends in ENDS.items()}


def simulated(seed: int) -> dict[str, Windows]:
    """A model from the commands of one day, on another's: by modality, and with the person not responding."""
    with tempfile.TemporaryDirectory() as folder:

        def commands(session: int, skill: float, blocks: int) -> dict[str, str]:
            settings: dict[str, Any] = loads(bci.init("bedside")["text"]) | {
                "simulation": {"seed": seed, "session": session, "skill": skill}
            }
            settings["loops"][0]["blocks"] = blocks
            settings["decoder"] = {} if session else settings["decoder"]
            return bci.run(settings, simulate=True, headless=True, out=folder, seed=seed + 100 * session)

        model, responding, absent = (
            commands(0, 1, 3)["model"],
            commands(1, 1, 4)["recording"],
            commands(2, 0, 3)["recording"],
        )
        windows = {name: decoded(responding, model, None if name == "both" else name.lower()) for name in ENDS}
        return windows | {"absent": decoded(absent, model)}


def share(outcomes: Sequence[Outcome], *answers: str) -> str:
    count = sum(answer in answers for answer, _ in outcomes)
    low, high = binomtest(count, len(outcomes)).proportion_ci()
    return f"{100 * count / len(outcomes):5.1f} % ({100 * low:.1f} to {100 * high:.1f})"


def line(title: str, outcomes: Sequence[Outcome]) -> str:
    shares = f"answered {share(outcomes, YES, NO)}, wrong {share(outcomes, NO)}, undecided {share(outcomes, UNDECIDED)}"
    return f"  {title:24} {shares}, median {median(outcomes):g} windows"


def accuracy(windows: Windows) -> float:
    return float(np.mean([p is not None and (p > 0.5) == task for task, p in windows]))


def each(people: Sequence[Windows]) -> Iterator[Windows]:
    return (people[at % len(people)] for at in range(N_QUESTIONS))


def main() -> None:
    print(machine())
    rng, people = np.random.default_rng(0), sorted((DATA / "eegmmidb").glob("S*"))
    with ProcessPoolExecutor() as pool:
        humans, models = list(pool.map(real, people)), list(pool.map(simulated, range(N_SIMULATED)))
    print(f"Nobody responds; any answer in {N_QUESTIONS} questions:")
    for title, decoders in {
        "simulated signals": (deaf(own, rng) for own in each([model["absent"] for model in models])),
        "real EEG": (deaf(own, rng) for own in each(humans)),
        "a biased, drifting decoder": (biased(rng) for _ in range(N_QUESTIONS)),
    }.items():
        print(f"  {title:28}", share([question(decoder, rng) for decoder in decoders], YES, NO))
    print("An ideal responder, by the accuracy of one window:")
    for percent in range(60, 100, 5):
        outcomes = [question(ideal(percent / 100, rng), rng) for _ in range(10_000)]
        minutes = ", ".join(f"{name} {median(outcomes) * seconds / 60:.1f}" for name, seconds in SECONDS.items())
        print(f"{line(f'{percent} %', outcomes)}; minutes: {minutes}")
    for confidence in (0.5, 2):
        print(
            line(f"85 %, log-odds x {confidence}", [question(ideal(0.85, rng, confidence), rng) for _ in range(10_000)])
        )
    print(f"{N_SIMULATED} simulated people at the default skill, on another day than their training:")
    for name, seconds in SECONDS.items():
        outcomes = [question(obedient(own, rng), rng) for own in each([model[name] for model in models])]
        title = f"{name}, {np.mean([accuracy(model[name]) for model in models]):.0%} a window"
        print(f"{line(title, outcomes)}, {median(outcomes) * seconds / 60:.1f} minutes")
    print("Reconstructed from real held-out windows of imagery and rest:")
    for person, own in zip(people, humans, strict=True):
        print(
            line(
                f"{person.name}, {accuracy(own):.0%} a window", [question(obedient(own, rng), rng) for _ in range(1000)]
            )
        )


if __name__ == "__main__":
    main()
