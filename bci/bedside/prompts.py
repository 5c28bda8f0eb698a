"""What the person hears during a question, as trials for the cue runner."""

import math
from collections.abc import Callable

import numpy as np

from bci.config.study import Study
from bci.errors import InputError
from decoders.model import Model
from paradigms.plan import Step, Trial
from paradigms.schema.components import Audio, Sound, Speech
from paradigms.yes_no.questions import PROMPT, WINDOW, WORD, Asking
from paradigms.yes_no.sequential_test import NO, YES

_EVOKED_SECONDS = 0.5  # after a word's end, by which the EEG's own response to it is over
_BREATH = 1.5  # seconds between two sentences
_BLOOD_LAG = 3.0  # the task may end so long before the fNIRS window does
GAPS = {"eeg": (2.0, 3.0), "fnirs": (8.0, 12.0)}


def task_seconds(ends: dict[str, float]) -> float:
    """How long the task lasts, given where each modality's window ends."""
    return max(end - _BLOOD_LAG * (modality == "fnirs") for modality, end in ends.items())


def _trial(*steps: Step) -> Trial:
    """It is never repeated after a pause: a word that is heard twice would be no fresh toss of the coin."""
    return Trial(loop="question", block=1, number=0, n_trials=0, feedback=False, values={}, steps=steps, is_once=True)


class Prompts:
    def __init__(self, study: Study, asking: Asking, length: Callable[[Audio], float]) -> None:
        self._study, self._asking, self._length = study, asking, length
        self._rng = np.random.default_rng([study.seed, 1 << 20])  # for the gaps alone
        self._words = {YES: self.voice(asking.yes, f"{WORD}{YES}"), NO: self.voice(asking.no, f"{WORD}{NO}")}
        self.fixed = [*self._words.values(), *map(self.voice, (asking.instruction, asking.stop, asking.rest))]

    def voice(self, text: str, marker: str | None = None) -> Audio:
        if text.lower().endswith(".wav"):
            with self._study.blaming("ask: "):
                return Sound.model_validate({"file": self._study.folder.find(text), "marker": marker}, context="filled")
        return Speech.model_validate({"text": text, "marker": marker}, context="filled")

    def check_words(self, model: Model | None) -> None:
        """Hearing "yes" does not look like hearing "no", so the EEG's window has to begin after both."""
        start = self._study.decoding.window[0] if self._study.settings.decoder.modality != "fnirs" else math.inf
        for branch in model.branches if model else ():
            if branch.modality == "eeg":
                start = min(start, branch.span.first - branch.front.window_hops * branch.span.hop)
        if start < (needed := max(map(self._length, self._words.values())) + _EVOKED_SECONDS) - 1e-6:
            raise InputError(
                f"decoder.window begins {start:g} s after the word, but the word and its own response take "
                f"{needed:.1f} s. Begin it later, or use shorter words."
            )

    def _say(self, name: str, text: str, then: float) -> Step:
        return Step(name, self._length(sound := self.voice(text)) + then, PROMPT, (sound,))

    def opening(self, question: str, model: Model) -> Trial:
        return _trial(
            self._say("question", question, _BREATH),
            self._say("instruction", self._asking.instruction, self._gap(model)),
        )

    def rest(self) -> Trial:
        return _trial(self._say("rest", self._asking.rest, self._asking.rest_seconds))

    def _gap(self, model: Model) -> float:
        gap = self._asking.gap or GAPS[model.branches[-1].modality]
        return float(self._rng.uniform(*gap)) if isinstance(gap, tuple) else gap

    def window(self, word: str, model: Model) -> Trial:
        """Nothing in it but the word itself depends on ``word``."""
        seconds = self._asking.seconds or task_seconds({branch.modality: branch.span.last for branch in model.branches})
        stop = Step("gap", self._gap(model), "stop", (self.voice(self._asking.stop),))
        return _trial(Step("window", max(seconds, 0.5), WINDOW, (self._words[word],)), stop)

    @staticmethod
    def silence() -> Trial:
        return _trial(Step("wait", 0.3, None, ()))
