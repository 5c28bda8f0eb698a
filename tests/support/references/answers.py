"""Model patients for the sequential test: ideal, biased, deaf and obedient ones, and real decoded windows."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import expit
from scipy.stats import norm

import bci
from bci.bedside.answers import probability_of_task
from bci.engine.decision import Decision
from decoders.model_file import load_model
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES, Scorer, SequentialTest

ALPHA = 0.05
MOST_WINDOWS = 30
N_QUESTIONS = 2400
N_SIMULATED = 8

Decoder = Callable[[bool], float | None]  # from whether the word is the true answer, to the task's probability
Windows = list[tuple[bool, float | None]]  # whether the person did the task, and its decoded probability
Outcome = tuple[str, int]  # the answer, and how many windows it took


def question(decoder: Decoder, rng: np.random.Generator, most: int = MOST_WINDOWS) -> Outcome:
    """Ask one question whose true answer is yes, in at ``most`` so many windows.

    The coin is fair, so a true answer of no would give the same.
    """
    test = SequentialTest(ALPHA, most)
    scorer = Scorer()
    while test.answer is None:
        word = YES if rng.random() < 0.5 else NO
        test.add(word, scorer(decoder(word == YES)))
    return test.answer, test.n_windows


def ideal(accuracy: float, rng: np.random.Generator, confidence: float = 1.0) -> Decoder:
    """A decoder with Gaussian evidence and this ``accuracy``. At a ``confidence`` of 1 it is calibrated."""
    class_mean = norm.ppf(accuracy)

    def decode(is_task: bool) -> float:
        evidence = rng.normal(class_mean if is_task else -class_mean)
        return float(expit(confidence * 2 * class_mean * evidence))

    return decode


def biased(rng: np.random.Generator) -> Decoder:
    """A decoder that knows nothing, but is confident, leans one way and drifts."""
    bias = rng.choice((-3, 3))
    drift = np.cumsum(rng.normal(0, 1, MOST_WINDOWS))
    noise = rng.normal(0, 2, MOST_WINDOWS)
    log_odds = iter(bias + drift + noise)
    return lambda is_task: float(expit(next(log_odds)))


def deaf(windows: Windows, rng: np.random.Generator) -> Decoder:
    """A patient who ignores the words: consecutive real windows from a random start."""
    start = int(rng.integers(len(windows) - MOST_WINDOWS + 1))
    probabilities = (probability for _, probability in windows[start:])
    return lambda is_task: next(probabilities)


def obedient(windows: Windows, rng: np.random.Generator) -> Decoder:
    """A patient who responds: for each word, a real window in which the person did what it calls for.

    No window is used twice.
    """
    decks: dict[bool, list[float | None]] = {True: [], False: []}
    for index in rng.permutation(len(windows)):
        did_task, probability = windows[index]
        decks[did_task].append(probability)
    return lambda is_task: decks[is_task].pop()


def decoded(recording: Path | str, model: Path | str, modality: str | None = None) -> Windows:
    """The windows of a recording's trials, as ``model`` decodes them. Its first class is the task."""
    decoder = load_model(Path(model))
    windows: Windows = []

    def keep_final(decision: Decision) -> None:
        if decision.final:
            windows.append((decision.cue == decoder.classes[0], probability_of_task(decision, decoder)))

    bci.replay(recording, model, modality=modality, on_decision=keep_final)
    return windows


def real(person: Path) -> Windows:
    """A person's real windows of imagery of either hand against rest. A model of two runs decodes the third."""
    runs = [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]
    windows = []
    with tempfile.TemporaryDirectory() as folder:
        for run in runs:
            model = Path(folder) / f"{run.stem}.model"
            bci.train([other for other in runs if other != run], "T1=task,T2=task,T0=rest", model)
            windows += decoded(run, model)
    return windows


def median(outcomes: Sequence[Outcome]) -> float:
    """The median number of windows until an answer, where undecided counts as never."""
    return float(np.median([np.inf if answer == UNDECIDED else count for answer, count in outcomes]))
