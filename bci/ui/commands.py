"""The commands that the operator gives, from the console or the participant's window. Importing this needs no Qt."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class StartStep:
    """Start a step of the session, such as "check" or "calibrate"."""

    name: str


@dataclass(frozen=True)
class Pause:
    """Pause the cues, or the recording that is being viewed."""


@dataclass(frozen=True)
class Resume:
    """Go on after a pause."""


@dataclass(frozen=True)
class Stop:
    """End the session and keep its files, or close the console."""


@dataclass(frozen=True)
class KeyPress:
    """A key that the participant pressed, in either window."""

    key: str  # as a session file spells it
    time: float


@dataclass(frozen=True)
class ToggleChannel:
    """Drop an electrode or an optical pair from decoding and training, or take it back."""

    name: str


@dataclass(frozen=True)
class SetParticipant:
    """File the session under a participant's code, or correct that code. An empty one takes it away."""

    code: str


@dataclass(frozen=True)
class UseEarlierDays:
    """Start from the participant's earlier days, or decline them."""

    is_wanted: bool


@dataclass(frozen=True)
class BorrowModel:
    """Decode with the session's model although it is another person's."""


@dataclass(frozen=True)
class AskQuestion:
    """Ask a yes/no question. It is as the carer typed it, and the session validates it."""

    question: str
    answer: str | None = None  # the true one, if it is known
    opposite: str | None = None


@dataclass(frozen=True)
class Cancel:
    """End a calibration early, or give up the question that is being asked. The session goes on."""


@dataclass(frozen=True)
class Override:
    """Unlock open questions without the checks."""

    reason: str


@dataclass(frozen=True)
class AddNote:
    """Put a note on the patient's state on record. It is as the operator typed it, and the session validates it."""

    arousal: str = ""
    medication: str = ""
    crs_r: str = ""
    text: str = ""


@dataclass(frozen=True)
class HearPrompt:
    """Play a prompt, or a typed question and its opposite, so that the operator can hear how they are spoken."""

    texts: tuple[str, ...]  # or names of sound files


@dataclass(frozen=True)
class Seek:
    """Move to a time in the recording that is being viewed."""

    seconds: float  # from its start


@dataclass(frozen=True)
class SetSpeed:
    """Play the recording that is being viewed at a multiple of real time."""

    speed: float


Choice = SetParticipant | UseEarlierDays | BorrowModel  # these are made between steps
Command = (
    StartStep
    | Pause
    | Resume
    | Stop
    | KeyPress
    | ToggleChannel
    | Choice
    | AskQuestion
    | Cancel
    | Override
    | AddNote
    | HearPrompt
    | Seek
    | SetSpeed
)
SendCommand = Callable[[Command], None]
