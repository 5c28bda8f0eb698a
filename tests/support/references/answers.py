"""Model patients for the sequential test: ideal, biased, deaf and obedient ones, and real decoded windows."""

import tempfile
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.special import expit
from scipy.stats import norm

import bci
from bci.bedside.answers import probability_of_task
from bci.engine.decision import Decision
from decoders.model_file import load_model
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES, Scorer, SequentialTest

ALPHA, MOST_WINDOWS, N_QUESTIONS, N_SIMULATED = 0.05, 30, 2400, 8


Decoder = Callable[[bool], float | None]  # from whether the word is the true answer, to the task's probability


Windows = list[tuple[bool, float | None]]  # whether the person did the task, and its decoded probability


Outcome = tuple[str, int]


def question(decoder: Decoder, rng: np.random.Generator, most: int = MOST_WINDOWS) -> Outcome:
    """The true answer is yes. The coin is fair, so no would give the same."""
    bets, scorer = SequentialTest(ALPHA, most), Scorer()
    while bets.answer is None:
        word = YES if rng.random() < 0.5 else NO
        bets.add(word, scorer(decoder(word == YES)))
    return bets.answer, bets.n_windows


def ideal(accuracy: float, rng: np.random.Generator, confidence: float = 1.0) -> Decoder:
    """Gaussian evidence. At a ``confidence`` of 1 its probabilities are calibrated."""
    half = norm.ppf(accuracy)
    return lambda task: float(expit(confidence * 2 * half * rng.normal(half if task else -half)))


def biased(rng: np.random.Generator) -> Decoder:
    """Sure of itself, leaning one way, wandering, and knowing nothing."""
    odds = iter(rng.choice((-3, 3)) + np.cumsum(rng.normal(0, 1, MOST_WINDOWS)) + rng.normal(0, 2, MOST_WINDOWS))
    return lambda task: float(expit(next(odds)))


def deaf(windows: Windows, rng: np.random.Generator) -> Decoder:
    """Consecutive windows, whatever the words are."""
    following = islice(windows, int(rng.integers(len(windows) - MOST_WINDOWS + 1)), None)
    return lambda task: next(following)[1]


def obedient(windows: Windows, rng: np.random.Generator) -> Decoder:
    """For each word a window in which the person did what it calls for. None is used twice."""
    order = [windows[at] for at in rng.permutation(len(windows))]
    decks = {task: [probability for did, probability in order if did == task] for task in (True, False)}
    return lambda task: decks[task].pop()


def decoded(recording: Path | str, model: Path | str, modality: str | None = None) -> Windows:
    finals, own = list[Decision](), load_model(Path(model))
    bci.replay(recording, model, modality=modality, on_decision=lambda d: finals.append(d) if d.final else None)
    return [(decision.cue == own.classes[0], probability_of_task(decision, own)) for decision in finals]


def real(person: Path) -> Windows:
    """Imagery of either hand against rest; each run is decoded by a model of the other two."""
    runs, windows = [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)], []
    with tempfile.TemporaryDirectory() as folder:
        for run in runs:
            model = Path(folder) / f"{run.stem}.model"
            bci.train([other for other in runs if other != run], "T1=task,T2=task,T0=rest", model)
            windows += decoded(run, model)
    return windows


def median(outcomes: Sequence[Outcome]) -> float:
    """Of the windows until an answer, where undecided counts as never."""
    return float(np.median([np.inf if answer == UNDECIDED else count for answer, count in outcomes]))
