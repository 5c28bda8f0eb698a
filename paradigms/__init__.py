"""What the person is asked to do: the routines, components and loops that ``bci.run`` takes.

Their keywords are the keys of a session file (docs/session-files.md). Submodules are internal.
"""

from paradigms.schema.components import (
    Arrow,
    Choice,
    Clicks,
    Feedback,
    Fixation,
    Image,
    Keys,
    Outcome,
    Question,
    Sound,
    Speech,
    Square,
    Talkers,
    Text,
    Tone,
    Video,
)
from paradigms.schema.routines import Loop, Routine

__all__ = [
    "Arrow",
    "Choice",
    "Clicks",
    "Feedback",
    "Fixation",
    "Image",
    "Keys",
    "Loop",
    "Outcome",
    "Question",
    "Routine",
    "Sound",
    "Speech",
    "Square",
    "Talkers",
    "Text",
    "Tone",
    "Video",
]
