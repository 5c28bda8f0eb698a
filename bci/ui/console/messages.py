"""What the console is told. Importing this needs no Qt."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bci.engine.decision import Decision
from drivers.core.stream import StreamInfo

if TYPE_CHECKING:
    from paradigms.yes_no.questions import YesNo

HISTORY_SECONDS = 60.0  # the longest that any plot looks back


@dataclass(frozen=True, kw_only=True)
class Setup:
    title: str
    infos: tuple[StreamInfo, ...]
    buttons: dict[str, str] = field(default_factory=dict)  # the label of each command, in order
    classes: tuple[str, ...] = ()
    cues: tuple[str, ...] = ()  # the markers that start a trial
    background: str | None = None  # of the participant's screen, if there is one
    recording: str = ""
    duration: float | None = None  # of a recording that is being viewed
    is_simulated: bool = False
    asks_before_closing: bool = False
    questions: "tuple[YesNo, ...] | None" = None  # to pick from, at the bedside


@dataclass(frozen=True, kw_only=True)
class Bedside:
    """The question that is being asked, or else the last."""

    lacking: tuple[str, ...]  # before open questions
    is_open: bool
    alpha: float
    most_windows: int
    question: str
    times_asked: int
    curve: tuple[tuple[float, float], ...]
    is_opposite: bool  # whether the curve is the opposite question's
    answer: str | None
    remark: str


@dataclass(frozen=True, kw_only=True)
class Status:
    activity: str = ""
    progress: float | None = None
    enabled: frozenset[str] = frozenset()
    suggested: str | None = None  # the command to give next
    is_paused: bool = False
    excluded: tuple[str, ...] = ()
    hits: tuple[bool, ...] = ()  # of the scored trials so far
    bedside: Bedside | None = None


class Health(NamedTuple):
    is_silent: bool
    n_lost: int


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What is new."""

    now: float  # on the recording's clock
    elapsed: float  # since its start
    speed: float  # at which that clock runs on
    blocks: dict[int, tuple[np.ndarray, np.ndarray]]  # samples and stamps, by stream
    decisions: list[Decision] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)  # seconds from the newest sample's stamp to its decision
    health: dict[int, Health] = field(default_factory=dict)
    alarm: str = ""  # what is wrong with the disk
    is_fresh: bool = False  # whether it replaces everything before it
