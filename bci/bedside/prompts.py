"""What the person hears during a question, as trials for the cue runner."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bci.bedside.language import spoken_sentences
from bci.config.study import Study
from bci.errors import InputError
from decoders.model import Model
from drivers.core.stream_kinds import SIGNAL_KINDS
from paradigms.plan import Step, Trial
from paradigms.schema.components import Audio, Sound, Speech
from paradigms.sounds import EVOKED_SECONDS, HEARING_SECONDS
from paradigms.yes_no.questions import OUTCOME, PROMPT, WINDOW, WORD, AskSettings
from paradigms.yes_no.sequential_test import NO, YES

WORDS_BY_MARKER = {f"{WORD}{YES}": YES, f"{WORD}{NO}": NO}
_SENTENCE_GAP_SECONDS = 1.5


def task_seconds(ends: dict[str, float]) -> float:
    """How long the task lasts, given the second at which the last window of each kind of signal ends."""
    return max(end - SIGNAL_KINDS[kind].response_lag_seconds for kind, end in ends.items())


def _window_ends(model: Model) -> dict[str, float]:
    """The end of the last window of each kind of signal, over all the branches that decode it."""
    ends: dict[str, float] = {}
    for branch in model.branches:
        ends[branch.modality] = max(branch.span.last, ends.get(branch.modality, -math.inf))
    return ends


def _trial(*steps: Step) -> Trial:
    """A trial that is not repeated after a pause, since a word that is heard twice is no fresh toss of the coin."""
    return Trial(loop="question", block=1, number=0, n_trials=0, feedback=False, values={}, steps=steps, is_once=True)


SILENCE = _trial(Step("wait", 0.3, None, ()))  # fills the time while a decision or a signal is awaited


def voice(study: Study, text: str, marker: str | None = None) -> Audio:
    """The component that speaks ``text``, or that plays it if it names a WAV file."""
    if text.lower().endswith(".wav"):
        with study.blaming("ask: "):
            return Sound.model_validate({"file": study.folder.find(text), "marker": marker}, context="filled")
    return Speech.model_validate({"text": text, "marker": marker}, context="filled")


def _word_sounds(study: Study, asking: AskSettings) -> dict[str, Audio]:
    texts = {YES: asking.yes, NO: asking.no}
    return {word: voice(study, texts[word], marker) for marker, word in WORDS_BY_MARKER.items()}


def fixed_sounds(study: Study, asking: AskSettings) -> list[Audio]:
    """The sounds that every question needs."""
    sentences = [voice(study, text) for text in spoken_sentences(asking, study.settings.sound.voice).values()]
    return [*_word_sounds(study, asking).values(), *sentences]


class Prompts:
    """Makes the trials of a question. ``length`` gives the seconds that a sound takes."""

    def __init__(self, study: Study, asking: AskSettings, length: Callable[[Audio], float]) -> None:
        self._study = study
        self._asking = asking
        self._length = length
        self._gap_rng = np.random.default_rng([study.seed, 1 << 20])
        self._words = _word_sounds(study, asking)

    def check_window_start(self) -> None:
        """Raise ``InputError`` unless every EEG window begins after the evoked response to either word.

        Hearing "yes" does not look like hearing "no", and the decoder must not be able to tell them apart. The session
        has moved its own window by now, so this is about those that cannot move: a given model's, or a design's.
        """
        study = self._study
        starts = []
        if study.settings.decoder.modality != "fnirs":
            starts += [plan.window[0] for plan in study.branch_plans if plan.modality == "eeg"]
        model_starts = [branch.window[0] for branch in study.model.branches_of("eeg")] if study.model else []
        start = min(starts + model_starts, default=math.inf)
        longest = max(self._length(sound) for sound in self._words.values())
        needed = longest + EVOKED_SECONDS
        if start < needed - 1e-6:
            raise InputError(
                f"decoder.window begins {start:g} s after the word, but the word and its own response take "
                f"{needed:.1f} s. Begin it later, or use shorter words."
            )
        if min(model_starts, default=math.inf) < longest + HEARING_SECONDS - 1e-6:
            study.notes.append(
                f"The window of decoder.model begins {min(model_starts):g} s after the word, which takes "
                f"{longest:.1f} s, so hearing alone may reach into it. Give the commands and train anew."
            )

    def opening(self, question: str, model: Model, instruction: str | None = None) -> Trial:
        """The question, and then the instruction: the usual one, unless another is given."""
        return _trial(
            self._say("question", question, _SENTENCE_GAP_SECONDS),
            self._say("instruction", instruction or self._asking.instruction, self._draw_gap(model)),
        )

    def announcement(self, text: str) -> Trial:
        """A sentence that closes a question."""
        return _trial(replace(self._say("outcome", text, _SENTENCE_GAP_SECONDS), marker=OUTCOME))

    def rest(self) -> Trial:
        """The announcement of a rest, and the rest itself."""
        return _trial(self._say("rest", self._asking.rest, self._asking.rest_seconds))

    def window(self, word: str, model: Model) -> Trial:
        """The word, the time for the task, "stop" and a gap. Nothing but the word itself depends on ``word``."""
        seconds = self._asking.seconds or task_seconds(_window_ends(model))
        task = Step("window", max(seconds, 0.5), WINDOW, (self._words[word],))
        gap = Step("gap", self._draw_gap(model), "stop", (voice(self._study, self._asking.stop),))
        return _trial(task, gap)

    def _say(self, routine: str, text: str, silence_after: float) -> Step:
        sound = voice(self._study, text)
        return Step(routine, self._length(sound) + silence_after, PROMPT, (sound,))

    def _draw_gap(self, model: Model) -> float:
        """Seconds before the next word. By default they suit the slowest signal that the model decodes."""
        gap = self._asking.gap or max(SIGNAL_KINDS[branch.modality].recovery_seconds for branch in model.branches)
        return float(self._gap_rng.uniform(*gap)) if isinstance(gap, tuple) else gap
