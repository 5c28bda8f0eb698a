"""Parsing the stream headers of any XDF file, within limits.

A header of a few bytes can claim thousands of channels, so the totals over a file are limited.
"""

from typing import BinaryIO
from xml.etree.ElementTree import Element

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml
from drivers.core.errors import SourceError
from drivers.xdf.chunks import ChunkSpan, read_span
from drivers.xdf.layout import STREAM_ID_BYTES

_MAX_STREAMS = 1000
_MAX_CHANNELS = 1 << 15
_MAX_BYTES = 32 << 20
_MIN_COUNTED_BYTES = 8 << 10  # a header counts for at least this, so that the number of unreadable ones is limited too


class HeaderLimitError(SourceError):
    """A file's headers are over a limit. The whole file is refused, and not just one stream."""


class HeaderReader:
    """A parser for one file's headers, which adds up their bytes, streams and channels."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._n_streams = 0
        self._n_channels = 0
        self._n_bytes = 0

    def xml(self, chunk: ChunkSpan) -> Element:
        """Parse the XML of a stream's header or footer."""
        self._n_bytes += max(chunk.end - chunk.body, _MIN_COUNTED_BYTES)
        if self._n_bytes > _MAX_BYTES:
            raise HeaderLimitError(f"Its headers are over the limit of {_MAX_BYTES >> 20} MB. Check the file.")
        return parse_xml(read_span(self._file, min(chunk.body + STREAM_ID_BYTES, chunk.end), chunk.end))

    def converter(self, root: Element) -> Converter:
        """Make the converter for the stream that a parsed header describes."""
        converter = Converter.from_header(root)
        self._n_streams += 1
        self._n_channels += converter.info.n_channels
        if self._n_streams > _MAX_STREAMS or self._n_channels > _MAX_CHANNELS:
            raise HeaderLimitError(
                f"It is over the limit of {_MAX_STREAMS} streams or {_MAX_CHANNELS} channels in all. Check the file."
            )
        return converter
