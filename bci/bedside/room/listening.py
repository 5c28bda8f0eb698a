"""The step in which the operator hears a prompt beforehand."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bci.bedside.language import spoken_sentences
from bci.bedside.prompts import voice
from bci.session.hearing.beforehand import play_beforehand, routine_prompts
from bci.session.procedure import SessionParts, SessionStep
from bci.ui.commands import HearPrompt
from bci.ui.console.messages import HEAR_BUTTON, Prompt

_GAP_SECONDS = 0.5  # between a question and its opposite
_COMMANDS = "Commands"


class Listening:
    """The ``prompts`` that a session can speak, and the ``step`` that plays one of them or a typed question."""

    def __init__(self, parts: SessionParts, *, has_questions: bool) -> None:
        self._parts = parts
        settings = parts.study.settings
        self._routine_sounds = routine_prompts(parts.study)
        prompts = [Prompt(_COMMANDS, wording) for wording in self._routine_sounds]
        asking = settings.ask
        if asking and has_questions:
            texts = {"yes": asking.yes, "no": asking.no} | spoken_sentences(asking, settings.sound.voice)
            prompts += [Prompt(f"ask.{key}", text) for key, text in texts.items()]
        self.prompts = tuple(prompts)
        self.step = SessionStep(name=HEAR_BUTTON, run=lambda: None, is_done=lambda: True, can_be_cancelled=True)

    def step_for(self, command: HearPrompt) -> SessionStep:
        """The step that plays what the operator has asked for."""
        return replace(self.step, run=partial(self._play, command.texts))

    def _play(self, texts: Sequence[str]) -> None:
        parts = self._parts
        sounds = [self._routine_sounds.get(text) or voice(parts.study, text) for text in texts]
        parts.activity.set("Playing a prompt")
        parts.outputs.sound.prepare([*parts.study.components, *sounds])  # together, so that they load only once
        for sound in sounds:
            if not (parts.cues.is_cancelled or parts.cues.is_stopping):
                play_beforehand(parts, sound)
                parts.cues.wait(_GAP_SECONDS)
