"""The messages to the console. It answers with those of ``bci.ui.commands``. Importing this needs no Qt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bci.engine.decision import Decision
from bci.sensors.decoder_use import DecoderUse
from bci.spelling import option
from drivers.core.stream import StreamInfo

if TYPE_CHECKING:
    from paradigms.run.ports import Scene
    from paradigms.yes_no.questions import YesNo

HISTORY_SECONDS = 60.0  # the longest that any plot looks back

# The buttons that the console treats specially. Any other sends `StartStep` with its name.
PAUSE_BUTTON = "pause"
STOP_BUTTON = "stop"
CANCEL_BUTTON = "cancel"
ASK_BUTTON = "ask"
CHECKS_BUTTON = "recheck"  # asks the known questions that are due
HEAR_BUTTON = "hear"  # plays a prompt beforehand

# The statuses of an answer that stands, and of one that still may.
STANDING = "standing"
AWAITING = "awaiting check"


class Prompt(NamedTuple):
    """Something that a session can speak."""

    name: str  # what it is for
    text: str  # or the name of a sound file


@dataclass(frozen=True, kw_only=True)
class Room:
    """What a session with a patient offers the people beside them."""

    prompts: tuple[Prompt, ...] = ()  # to hear beforehand
    warnings: tuple[str, ...] = ()  # on prompts that are left in English


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the console has to know to lay out its panels. It is the first message."""

    title: str
    infos: tuple[StreamInfo, ...]
    buttons: dict[str, str] = field(default_factory=dict)  # the label of each by its name, in order
    classes: tuple[str, ...] = ()
    cues: tuple[str, ...] = ()  # the markers that start a trial
    background: str | None = None  # of the participant's screen, if there is one
    recording: str = ""  # the file that is being written, if any
    duration: float | None = None  # of a recording that is being viewed
    is_simulated: bool = False
    asks_before_stopping: bool = False
    pauses_on_escape: bool = False  # or else that key is Stop
    room: Room | None = None  # in a session that assesses a patient
    questions: "tuple[YesNo, ...] | None" = None  # to pick from, at the bedside
    has_strip: bool = False  # whether the status names a participant or a model
    known_codes: tuple[str, ...] | None = None  # those with sessions in the output folder, if sessions are filed
    montage_option: str = field(default_factory=lambda: option("montage"))  # only the sender knows its spelling


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What is known of the patient's command following. It stays on the screen."""

    headline: str  # with all that must never be left out
    detail: str = ""  # the qualifications in full, and what the verdict does and does not show
    origin: str = ""  # that it is an earlier day's, or why the commands ended early
    is_detected: bool = False
    is_qualified: bool = False


class AnswerLine(NamedTuple):
    """An open question in the list of answers."""

    question: str
    answer: str
    status: str  # only "standing" is a settled answer
    mark: str  # the status in a few words


@dataclass(frozen=True, kw_only=True)
class Bedside:
    """The lock on open questions, and the question that is being asked or else the last one."""

    lacking: tuple[str, ...]  # what is still needed before open questions
    is_open: bool  # whether open questions may be asked
    alpha: float
    most_windows: int
    question: str
    times_asked: int
    curve: tuple[tuple[float, float], ...]  # the evidence for yes and for no, after each window
    is_opposite: bool  # whether the curve is that of the round that confirms
    answer: str | None  # None while it is being asked
    remark: str
    confirmation: str = ""  # the heading of that round
    known_answer: str | None = None  # if the question is a check
    status: str | None = None  # of the answer, if the question is an open one
    validity: str = ""  # how long the checks hold, or why they have ended
    answers: tuple[AnswerLine, ...] = ()
    n_awaiting: int = 0  # answers that have had no closing check yet


@dataclass(frozen=True, kw_only=True)
class Chart:
    """What is on record about the patient."""

    verdict: Verdict
    notes: tuple[str, ...] = ()  # the operator's of this session, a line each
    pages: Mapping[str, str] = field(default_factory=dict)  # each report's file by its title, even if not written yet


@dataclass(frozen=True, kw_only=True)
class Person:
    """Whose session it is, and what it starts from."""

    code: str | None = None
    is_fixed: bool = True  # whether the code is beyond the operator's reach
    can_choose: bool = False  # whether the session is between steps, where all this can be changed
    earlier_days: str = ""  # what was found of them, if anything
    uses_earlier_days: bool = False
    can_skip_calibration: bool = False  # whether they have a model with which feedback can begin
    can_borrow: bool = False  # whether another person's model waits for the operator's consent
    n_kept: int | None = None  # whole trials from before, in a session that is resumed


@dataclass(frozen=True, kw_only=True)
class Status:
    """What the session is doing, and what the operator can do now."""

    activity: str = ""
    progress: float | None = None  # from 0 to 1
    enabled: frozenset[str] = frozenset()  # the names of buttons
    suggested: str | None = None  # the button to press next
    is_paused: bool = False
    excluded: tuple[str, ...] = ()  # what the operator has dropped
    uses: Mapping[int, DecoderUse] = field(default_factory=dict)  # what the decoder takes, by stream
    hits: tuple[bool, ...] = ()  # of the scored trials so far
    is_decoding: bool = False  # in a session, whether a model is at work
    bedside: Bedside | None = None
    chart: Chart | None = None
    person: Person | None = None
    model: str = ""  # the line that names the model in use, or says that there is none
    is_model_anothers: bool = False  # whether that line is about another person's model


class Health(NamedTuple):
    """The state of one live stream."""

    is_silent: bool
    n_lost: int  # samples


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The samples and decisions that are new since the last batch."""

    now: float  # on the recording's clock
    elapsed: float  # since its start
    speed: float  # at which that clock runs on
    blocks: dict[int, tuple[np.ndarray, np.ndarray]]  # samples and timestamps, by stream
    decisions: list[Decision] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)  # seconds from the newest sample's timestamp to its decision
    health: dict[int, Health] = field(default_factory=dict)
    alarm: str = ""  # what is wrong with the disk
    is_fresh: bool = False  # whether it replaces everything before it


@dataclass(frozen=True)
class PreviewScene:
    """The scene that is now on the participant's screen."""

    scene: "Scene"


@dataclass(frozen=True)
class Notice:
    """A line for the console's list of messages."""

    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class RecordingFailed:
    """The disk has failed, and nothing is recorded any more."""

    reason: str


ToConsole = Setup | Status | Batch | PreviewScene | Notice | RecordingFailed
