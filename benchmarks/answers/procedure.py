"""The chance of getting through the whole procedure of 'bedside-eeg', and its time, for a model of a responder.

The rules, the order of the questions and the length of every prompt and rest are the product's. The signals are not:
a window's evidence is Gaussian, and the decoder that the session has trained is right in a given share of them. The
commands are tested on features that cannot be told apart any better than that. sessions.py checks this model.
"""

import math
import random
from tomllib import loads
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm

import bci
from bci.assessment.looks import FINAL, next_share
from bci.bedside.interview import DecodedWindow, Interview, Rest, SpeakQuestion, SpeakWord, true_answer
from bci.bedside.language import outcome_sentence, reversed_instruction
from bci.bedside.prompts import Prompts
from bci.bedside.record import STANDING, Exchange
from bci.bedside.schedule import in_order
from bci.config.study import Study
from benchmarks.answers.lines import median_minutes, percentage
from paradigms.plan import Trial
from paradigms.schema.components import Audio, Speech
from paradigms.sounds import spoken_seconds
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES
from tests.support.references.answers import Decoder, ideal
from tests.support.references.commands import give_commands

PRESET = "bedside-eeg"
N_PEOPLE = 500  # at each accuracy
TRAINING_SECONDS = 20.0  # allowed for pressing the button, assessing and training, which take no simulated time


class Day(NamedTuple):
    """How a day's questions went. The true answer to the open one is yes."""

    seconds: float  # to the confirmed answer; infinite without one
    stands: bool
    is_wrong: bool


_NO_QUESTIONS = Day(math.inf, False, False)


def _length(sound: Audio) -> float:
    assert isinstance(sound, Speech)
    return spoken_seconds(sound.text)


class _Bedside:
    """Asks a study's questions as a session without an operator does, and adds up the time."""

    def __init__(self, study: Study, decoder: Decoder, rng: np.random.Generator) -> None:
        assert study.settings.ask
        self._asking = study.settings.ask.model_copy(update={"seconds": study.decoding.window[1]})
        self._prompts = Prompts(study, self._asking, _length)
        self._interview = Interview(self._asking, random.Random(int(rng.integers(2**32))))
        self._decoder = decoder
        self._seconds = 0.0

    def _play(self, trial: Trial) -> None:
        self._seconds += sum(step.seconds for step in trial.steps)

    def _play_round(self, exchange: Exchange) -> None:
        interview = self._interview
        model: Any = None  # only asked for the timing, which the settings give
        while prompt := interview.next_prompt():
            match prompt:
                case Rest():
                    self._play(self._prompts.rest())
                case SpeakQuestion(text, is_reversed):
                    instruction = reversed_instruction(self._asking) if is_reversed else None
                    self._play(self._prompts.opening(text, model, instruction))
                case SpeakWord(word):
                    does_task = word == true_answer(exchange, exchange.asked.answer or YES)
                    interview.count(DecodedWindow(self._seconds, word, self._decoder(does_task)))
                    self._play(self._prompts.window(word, model))

    def run(self) -> Day:
        """Ask the checks, the open question with its confirmation, and the closing check."""
        interview = self._interview
        interview.note_assessment(is_detected=True)
        confirmed_after = math.inf
        for question in in_order(interview, self._asking.questions):
            exchange = interview.ask(question, self._play_round, decoder="", now=lambda: self._seconds, time_of_day="")
            if exchange.is_open and exchange.answer == YES:
                confirmed_after = self._seconds
            sentence = outcome_sentence(self._asking, None, exchange.answer if exchange.is_confirmed else UNDECIDED)
            assert sentence
            self._play(self._prompts.announcement(sentence))
        answers = [exchange for exchange in interview.exchanges if exchange.is_open]
        stands = any(each.answer == YES and each.status == STANDING for each in answers)
        return Day(confirmed_after, stands, any(each.answer == NO for each in answers))


def _show(title: str, days: list[Day]) -> None:
    seconds = [day.seconds for day in days]
    through = [each for each in seconds if math.isfinite(each)]
    print(
        f"  {title}: confirmed {percentage(np.isfinite(seconds).tolist())}, "
        f"standing {percentage([day.stands for day in days])}, wrong {sum(day.is_wrong for day in days)}; "
        f"median minutes {median_minutes(seconds)}, of those who get through {median_minutes(through or [math.inf])}",
        flush=True,
    )


def procedure() -> None:
    """Take responders through the first day, and through a second that starts from its assessment and model."""
    study = Study(loads(bci.init(PRESET)["text"]), 0)
    n_planned = sum(bool(trial.number) for trial in study.trials)
    rng = np.random.default_rng(0)
    for percent in range(70, 95, 5):
        decoder = ideal(percent / 100, rng)
        separation = 2 * norm.ppf(percent / 100)
        given = [give_commands(study, person, separation, rng, next_share(FINAL, [])) for person in range(N_PEOPLE)]
        first_days = []
        for commands in given:
            day = _Bedside(study, decoder, rng).run() if commands.is_detected else _NO_QUESTIONS
            first_days.append(day._replace(seconds=commands.seconds + TRAINING_SECONDS + day.seconds))
        print(
            f"{percent} % a window, {N_PEOPLE} people: detected {percentage([each.is_detected for each in given])}, "
            f"commands ended early {percentage([each.n_trials < n_planned for each in given])}, "
            f"median minutes of commands {median_minutes([each.seconds for each in given])}"
        )
        _show("day 1", first_days)
        _show("day 2", [_Bedside(study, decoder, rng).run() for _ in range(N_PEOPLE)])
