"""A recording, once it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from drivers.channels.convert import Converter
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import StoredRows, mapped
from drivers.core.stream import Listing, StreamInfo

MAX_BYTES = 8 << 30  # of samples, once in memory
MAX_LAZY_BYTES = 256 << 30  # of a file whose samples stay in it


@dataclass
class Stream:
    """One stream of a recording: its description, samples and timestamps."""

    info: StreamInfo
    samples: np.ndarray  # (n_samples, n_channels)
    timestamps: np.ndarray  # (n_samples,) seconds, on a clock that all streams of the recording share
    offsets: np.ndarray | None = None  # (n_samples,) the clock offset that was added to each of the sender's timestamps
    breaks: tuple[int, ...] = ()  # the samples that do not continue the ones before, whatever their timestamps say
    read_as: float = 1.0  # the factor for the unit that the file declares, where its library has applied that


@dataclass
class Recording:
    """The streams of a file in any format, with what else its reader found."""

    path: Path
    streams: list[Stream]
    notes: list[str] = field(default_factory=list)  # what the reader had to assume or leave out
    version: int | None = None  # of our own format; None for other programs' files
    listings: list[Listing] = field(default_factory=list)  # of the streams that another program took from LSL
    spans: list[tuple[str, float, float]] = field(default_factory=list)  # label, time, seconds of markers that last
    optodes: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # mm, by name, where a file has them
    started: datetime | None = None  # as the clock at the recording's place showed it; in UTC if no zone is stored

    @property
    def infos(self) -> list[StreamInfo]:
        """The description of each stream."""
        return [stream.info for stream in self.streams]

    def converters(self) -> list[Converter]:
        """Make a converter for each stream, for a montage to correct and ``convert`` to apply."""
        return [Converter(stream.info, read_as=stream.read_as) for stream in self.streams]

    def convert(self, converters: Sequence[Converter]) -> None:
        """Put each stream through its converter, once a montage has corrected those."""
        for convert, stream in zip(converters, self.streams, strict=True):
            if isinstance(stream.samples, StoredRows):
                stream.samples = mapped(stream.samples, partial(_samples_through, convert))
            else:
                stream.samples, stream.timestamps = convert(stream.samples, stream.timestamps)
            stream.info = convert.info


def _samples_through(convert: Converter, samples: np.ndarray) -> np.ndarray:
    return convert(samples, np.zeros(len(samples)))[0]


def check_size(path: Path, n_bytes: int, *, lazy: bool = False) -> None:
    """Refuse a file with too many bytes of samples. The limit is higher if they stay in the file (``lazy``)."""
    limit = MAX_LAZY_BYTES if lazy else MAX_BYTES
    if n_bytes > limit:
        raise SourceError(
            f"'{path}' holds {n_bytes / 2**30:.1f} GB of samples; the limit is {limit >> 30} GB. Split it into runs."
        )
