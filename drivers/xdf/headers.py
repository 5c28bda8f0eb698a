"""The stream headers of any XDF file. A few bytes of one can claim thousands of channels, so their sum is limited."""

from typing import BinaryIO
from xml.etree.ElementTree import Element

from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml
from drivers.core.errors import SourceError
from drivers.xdf.chunks import ChunkSpan, read_span

_MOST_STREAMS, _MOST_CHANNELS, _MOST_BYTES = 1000, 1 << 15, 32 << 20
_LEAST_BYTES = 8 << 10  # that a header counts for, so that unreadable ones are limited too


class TooManyError(SourceError):
    """It is the whole file that is at fault, and not one header."""


class Headers:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._n_streams = self._n_channels = self._n_bytes = 0

    def xml(self, chunk: ChunkSpan) -> Element:
        """Of a stream's header or footer."""
        self._n_bytes += max(chunk.end - chunk.body, _LEAST_BYTES)
        if self._n_bytes > _MOST_BYTES:
            raise TooManyError(f"Its headers are over the limit of {_MOST_BYTES >> 20} MB. Check the file.")
        return parse_xml(read_span(self._file, min(chunk.body + 4, chunk.end), chunk.end))

    def converter(self, root: Element) -> Converter:
        convert = Converter.from_header(root)
        self._n_streams += 1
        self._n_channels += convert.info.n_channels
        if self._n_streams > _MOST_STREAMS or self._n_channels > _MOST_CHANNELS:
            raise TooManyError(
                f"It is over the limit of {_MOST_STREAMS} streams or {_MOST_CHANNELS} channels in all. Check the file."
            )
        return convert
