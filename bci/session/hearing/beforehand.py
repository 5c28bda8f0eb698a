"""Listening to a prompt before it is used."""

from bci.config.study import Study
from bci.errors import InputError
from bci.session.hearing.played import wording_of
from bci.session.procedure import SessionParts
from paradigms.schema.components import Audio, Sound, Speech

_LOOK_SECONDS = 0.1  # between two looks at whether the operator has cancelled


def routine_prompts(study: Study) -> dict[str, Audio]:
    """The speech and the sound files of the session's routines, each as it is played, by its wording."""
    prompts: dict[str, Audio] = {}
    for trial in study.trials:
        for step in trial.steps:
            for part in step.components:
                if isinstance(part, Speech | Sound) and part.volume:
                    prompts.setdefault(wording_of(part), part)
    return prompts


def play_beforehand(parts: SessionParts, sound: Audio) -> None:
    """Play a sound to its end on the session's thread, unless the step is cancelled. Raises ``InputError``.

    It sends no marker, so nothing can take it for a trial. The log has it, like any sound.
    """
    output = parts.outputs.sound
    if not output.is_audible:
        raise InputError("Nothing can be played, because this session has no sound output.")
    output.prepare([*parts.study.components, sound])
    output.open()
    start = parts.runtime.now() + output.lead
    end = start + min(output.length(sound), sound.seconds or float("inf"))
    output.play(sound, start, end, lambda onset: None)
    cues = parts.cues
    while parts.runtime.now() < end:
        if cues.is_cancelled or cues.is_stopping:
            output.hush()
            return
        cues.wait(_LOOK_SECONDS)
