"""A recording in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.stream import StreamInfo

MAX_BYTES = 8 << 30  # of samples, once in memory


@dataclass
class Stream:
    info: StreamInfo
    samples: np.ndarray  # (n_samples, n_channels)
    stamps: np.ndarray  # (n_samples,) seconds, on a clock that all streams of the recording share


@dataclass
class Recording:
    path: Path
    streams: list[Stream]
    notes: list[str] = field(default_factory=list)  # what the reader had to assume or leave out
    version: int | None = None  # of our own format; None for other programs' files

    @property
    def infos(self) -> list[StreamInfo]:
        return [stream.info for stream in self.streams]

    def convert(self, converters: Sequence[Converter]) -> None:
        """Put each stream through its converter, once a montage has corrected those."""
        self.streams = [
            Stream(convert.info, *convert(stream.samples, stream.stamps))
            for convert, stream in zip(converters, self.streams, strict=True)
        ]


def check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise SourceError(
            f"'{path}' holds {n_bytes / 2**30:.1f} GB of samples; the limit is {MAX_BYTES >> 30} GB. "
            "Split it into runs."
        )
