"""The evenly sampled signal, with its events, that every writer is given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.core.lazy_rows import blocks, rows_per_block
from drivers.core.recording import Stream
from drivers.core.stream import Channel, Kind

# The labels with which an export marks its flaws. Our readers turn them back into gaps and breaks.
DROPOUT = "BAD_dropout"  # rows that stand for lost samples
PADDING = "BAD_padding"  # rows before the first sample or after the last
JOIN = "BAD_discontinuity"  # the next row does not continue the last
NOT_FINITE = "BAD_nonfinite"  # in a format that has no NaN
PLAIN_MARKERS = "hybrid-bci: a marker's description is its whole label."  # in a BrainVision header

Position = tuple[float, float, float]


class Event(NamedTuple):
    """A marker, or the mark of a flaw, as an annotation of a signal."""

    onset: float  # seconds from the first row
    duration: float
    label: str


@dataclass(kw_only=True)
class Signal:
    """Channels that were sampled together, in µV and µM. Their values are read a block of rows at a time."""

    kind: Kind
    sfreq: float
    channels: list[Channel]
    n_rows: int  # the number of time points, including those that fill dropouts
    read: Callable[[slice], np.ndarray]  # gives rows as a new array (n_channels, n_rows) of float64
    events: list[Event]  # by onset
    bads: list[int] = field(default_factory=list)  # the indices of bad channels
    standard: list[int] = field(default_factory=list)  # channels whose names are those of the 10-05 system
    optodes: dict[str, Position] = field(default_factory=dict)  # mm, as far as the recording has them
    others: list[Stream] = field(default_factory=list)  # auxiliary, with timestamps in seconds from the first row
    participant: str | None = None  # their code

    def blocks(self) -> Iterator[slice]:
        """Slices that cover all rows, each small enough to be read at once."""
        return blocks(self.n_rows, rows_per_block(len(self.channels)))


def short_list(names: Sequence[str], most: int = 4) -> str:
    """List the first few ``names`` for a note, and count the rest: "a, b, c, d and 2 more"."""
    shown = ", ".join(name if len(name) <= 80 else f"{name[:77]}..." for name in names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown
