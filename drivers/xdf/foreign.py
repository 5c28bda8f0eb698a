"""Reading other programs' XDF files, with the samples and times that pyxdf gives, but without loading the numbers."""

import math
from array import array
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import read_listing
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import stored_rows
from drivers.core.recording import check_size
from drivers.core.stream import Listing
from drivers.xdf.chunks import ChunkSpan, read_span, walk
from drivers.xdf.clock_sync import synchronised
from drivers.xdf.foreign_index import ForeignIndex, ForeignText
from drivers.xdf.headers import HeaderLimitError, HeaderReader
from drivers.xdf.layout import SAMPLES_PREFIX_BYTES, STREAM_ID_BYTES, Tag, unpack_length
from drivers.xdf.packed import StoredFile

_CLOCK_OFFSET_BYTES = STREAM_ID_BYTES + 16  # of such a chunk's content: the id, a time and an offset


class ForeignStream(NamedTuple):
    """A stream of another program's file, as its sender sent it."""

    convert: Converter
    listing: Listing
    samples: np.ndarray  # (n_samples, n_channels) as ``StoredRows``, not converted
    timestamps: np.ndarray  # on the recorder's clock


def _nominal_period(root: Element, name: str) -> float:
    """The seconds by which a sample without a timestamp follows the one before."""
    text = root.findtext("nominal_srate") or ""
    try:
        rate = float(text.replace(",", "."))
    except ValueError:
        raise SourceError(f"Stream '{name}' has the rate '{text[:20]}', which is no number. Check the file.") from None
    return 1 / rate if rate > 0 else 0.0


class _StreamChunks:
    """A stream's header, and the chunks of it that have been found."""

    def __init__(self, root: Element, convert: Converter) -> None:
        self.convert = convert
        self.listing = read_listing(root)
        self.clock_chunks = bytearray()  # the clock offsets and the footer, as they are in the file
        self.n_samples = 0
        self._period = _nominal_period(root, convert.info.name)
        # For each chunk of samples: where those start and end in the file, and their number.
        self._starts = array("q")
        self._ends = array("q")
        self._counts = array("q")

    @property
    def loaded_bytes(self) -> int:
        """The memory that the samples and their timestamps take if they are loaded."""
        info = self.convert.info
        return self.n_samples * (8 + info.n_channels * np.dtype(info.dtype).itemsize)

    def add_samples(self, chunk: ChunkSpan, prefix: bytes) -> None:
        """Note a chunk of samples that begins with ``prefix``. Raises ``ValueError`` if its count is impossible."""
        n_samples, prefix_size = unpack_length(prefix, STREAM_ID_BYTES)
        start = chunk.body + prefix_size
        n_channels = self.convert.info.n_channels
        longest = math.inf if self.listing.format == "string" else n_samples * (9 + 8 * n_channels)
        if not n_samples * n_channels <= chunk.end - start <= longest:
            raise ValueError("its count does not fit its length")
        self._starts.append(start)
        self._ends.append(chunk.end)
        self._counts.append(n_samples)
        self.n_samples += n_samples

    def index(self, stored: StoredFile, file: BinaryIO) -> tuple[ForeignIndex | ForeignText, int]:
        """Parse the chunks of samples, and return their index with the number of chunks that are damaged."""
        n_channels = self.convert.info.n_channels
        index: ForeignIndex | ForeignText
        if self.listing.format == "string":
            index = ForeignText(n_channels, self._period)
        else:
            index = ForeignIndex(stored, self.listing.format, n_channels, self._period)
        n_damaged = 0
        for start, end, n_samples in zip(self._starts, self._ends, self._counts, strict=True):
            if not index.add(file, start, end, n_samples):
                n_damaged += 1
        return index, n_damaged


def _find_chunks(file: BinaryIO, notes: list[str]) -> tuple[dict[int, _StreamChunks], int]:
    """Go through the file once, and return each stream's chunks by its id, with the number of damaged chunks."""
    streams: dict[int, _StreamChunks] = {}
    headers = HeaderReader(file)
    n_damaged = 0
    for chunk in walk(file, notes):
        prefix = read_span(file, chunk.body, chunk.body + SAMPLES_PREFIX_BYTES)
        stream_id = int.from_bytes(prefix[:STREAM_ID_BYTES], "little")
        try:
            if chunk.tag == Tag.SAMPLES:
                streams[stream_id].add_samples(chunk, prefix)
            elif chunk.tag == Tag.STREAM_HEADER:
                earlier = streams.get(stream_id)
                if earlier and earlier.n_samples:
                    notes.append(
                        f"Stream '{earlier.listing.name}' has a second header; its {earlier.n_samples} samples "
                        "before that were left out."
                    )
                root = headers.xml(chunk)
                streams[stream_id] = _StreamChunks(root, headers.converter(root))
            elif chunk.tag == Tag.CLOCK_OFFSET:
                if chunk.end - chunk.body != _CLOCK_OFFSET_BYTES:
                    raise ValueError("no clock offset")
                streams[stream_id].clock_chunks += read_span(file, chunk.start, chunk.end)
            elif chunk.tag == Tag.STREAM_FOOTER and stream_id in streams:
                headers.xml(chunk)  # only to check it
                streams[stream_id].clock_chunks += read_span(file, chunk.start, chunk.end)
        except (KeyError, ValueError) as error:
            if chunk.tag == Tag.STREAM_HEADER or isinstance(error, HeaderLimitError):
                raise
            n_damaged += 1
    return streams, n_damaged


def read_foreign(path: Path, stored: StoredFile, file: BinaryIO, notes: list[str]) -> list[ForeignStream]:
    """Read the streams of another program's XDF file. ``notes`` gains what had to be left out."""
    streams, n_damaged = _find_chunks(file, notes)
    check_size(path, sum(stream.loaded_bytes for stream in streams.values()))
    indexes = {}
    for stream_id, stream in streams.items():
        indexes[stream_id], n_unreadable = stream.index(stored, file)
        n_damaged += n_unreadable
    if n_damaged:
        notes.append(f"{n_damaged} damaged chunks were left out.")
    all_timestamps = synchronised(
        {stream_id: index.timestamps for stream_id, index in indexes.items()},
        {stream_id: stream.clock_chunks for stream_id, stream in streams.items()},
        notes,
    )
    found = []
    for stream_id, stream in streams.items():
        index = indexes[stream_id]
        index.timestamps = array("d")  # frees those on the sender's clock
        timestamps = all_timestamps[stream_id]
        samples = stored_rows(len(timestamps), index.samples)
        found.append(ForeignStream(stream.convert, stream.listing, samples, timestamps))
    return found
