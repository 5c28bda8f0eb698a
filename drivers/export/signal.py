"""What every writer is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.core.recording import Stream
from drivers.core.stream import Channel, Kind

# Our own readers know these, and undo them.
DROPOUT = "BAD_dropout"  # rows that stand for lost samples
PADDING = "BAD_padding"  # rows before the first sample or after the last
JOIN = "BAD_discontinuity"  # the next row does not carry on from the last
NOT_FINITE = "BAD_nonfinite"  # in a format that has no NaN
PLAIN_MARKERS = "hybrid-bci: a marker's description is its whole label."  # in a BrainVision header

Position = tuple[float, float, float]


class Event(NamedTuple):
    onset: float  # seconds from the first row
    duration: float
    label: str


@dataclass(kw_only=True)
class Signal:
    """Channels that were sampled together, in µV and µM."""

    kind: Kind
    sfreq: float
    channels: list[Channel]
    values: np.ndarray  # (n_channels, n_rows) float64; a writer may change it
    events: list[Event]  # by onset
    bads: list[int] = field(default_factory=list)  # channels
    standard: list[int] = field(default_factory=list)  # channels whose names are those of the 10-05 system
    optodes: dict[str, Position] = field(default_factory=dict)  # mm, as far as the recording has them
    others: list[Stream] = field(default_factory=list)  # auxiliary, stamped in seconds from the first row

    @property
    def n_rows(self) -> int:
        return int(self.values.shape[1])


def some(names: Sequence[str], most: int = 4) -> str:
    """For a note."""
    shown = ", ".join(name if len(name) <= 80 else f"{name[:77]}..." for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
