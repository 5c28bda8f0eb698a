"""Publishing streams over LSL. An outlet listens on every interface, so one is made only when asked for."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, tostring

from drivers.channels.lsl_xml import FORMATS, TYPES, describe, write_header
from drivers.core.base import Chunk, Report
from drivers.core.errors import SourceError
from drivers.core.stream import StreamInfo, text_stream
from drivers.lsl.discovery import COMPANIONS, REPORTS
from drivers.lsl.library import clock_shift, load
from drivers.lsl.senders import SOURCE_ID_PREFIX

_SUBSCRIBE_SECONDS = 2.0  # that a reader of one stream gets to subscribe to the others
_FLUSH_SECONDS = 1.0


def _copy_xml(source: Element, target: Any) -> None:
    """Copy an element's children into one of pylsl's XML elements."""
    for child in source:
        if len(child):
            _copy_xml(child, target.append_child(child.tag))
        else:
            target.append_child_value(child.tag, child.text or "")


def _stream_names(streams: Sequence[StreamInfo], name: str) -> list[str]:
    """Name the main stream NAME, and the others NAME-kind, NAME-kind2 and so on, so that inlets find them together."""
    main = min(range(len(streams)), key=lambda index: COMPANIONS.index(streams[index].kind))
    names = []
    n_of_kind = Counter[str]()
    for index, info in enumerate(streams):
        n_of_kind[info.kind] += 1
        if index == main:
            names.append(name)
        elif n_of_kind[info.kind] == 1:
            names.append(f"{name}-{info.kind}")
        else:
            names.append(f"{name}-{info.kind}{n_of_kind[info.kind]}")
    return names


def publish(pylsl: Any, info: StreamInfo) -> Any:
    """Make a pylsl outlet whose header holds the stream's whole description."""
    # Inlets resume with any sender that has the same source id, so the id is a hash of the description.
    source_id = SOURCE_ID_PREFIX + hashlib.sha256(tostring(write_header(info))).hexdigest()[:16]
    header = pylsl.StreamInfo(info.name, TYPES[info.kind], info.n_channels, info.sfreq, FORMATS[info.dtype], source_id)
    _copy_xml(describe(info), header.desc())
    return pylsl.StreamOutlet(header)


class Outlets:
    """Publishes a driver's ``streams`` under one ``name``. With ``reports``, its reports get a stream as well."""

    def __init__(self, streams: Sequence[StreamInfo], name: str, *, network: bool, reports: bool = False) -> None:
        if not name.strip() or not name.isprintable():
            raise SourceError(f"An LSL stream cannot be named {name!r}. Give a name of printable characters.")
        pylsl = load(network=network)
        self._clock_shift = clock_shift(pylsl)
        self.names = _stream_names(streams, name)
        self._reports_outlet = publish(pylsl, text_stream(f"{name}-{REPORTS}", "aux")) if reports else None
        # The main stream appears last, so whoever finds it also finds its companions.
        order = sorted(range(len(streams)), key=lambda index: self.names[index] == name)
        self._outlets = {index: publish(pylsl, replace(streams[index], name=self.names[index])) for index in order}

    def _has_reader(self) -> bool:
        return any(outlet.have_consumers() for outlet in self._outlets.values())

    def wait_for_reader(self, timeout: float) -> bool:
        """Wait up to ``timeout`` seconds for a reader, and tell whether one came.

        Once one has, it gets a moment to subscribe to the remaining streams.
        """
        outlets = list(self._outlets.values())
        main_outlet = outlets[-1]
        if not (main_outlet.wait_for_consumers(timeout) or self._has_reader()):
            return False
        deadline = time.monotonic() + _SUBSCRIBE_SECONDS
        for outlet in outlets:
            outlet.wait_for_consumers(max(deadline - time.monotonic(), 0.0))
        return True

    def push(self, chunk: Chunk) -> None:
        """Send a chunk, with its timestamps moved to this machine's LSL clock."""
        samples = chunk.samples.tolist() if chunk.samples.dtype == object else chunk.samples
        timestamps = chunk.stamps + (chunk.offset - self._clock_shift)
        self._outlets[chunk.stream].push_chunk(samples, timestamps.tolist())

    def pass_on(self, report: Report) -> None:
        """Send a driver's report as JSON, if reports are published."""
        if self._reports_outlet:
            self._reports_outlet.push_sample([json.dumps(report, default=str)])

    def close(self) -> None:
        """Withdraw the streams, after a moment for the last samples: LSL cannot tell when they have left."""
        if self._has_reader():
            time.sleep(_FLUSH_SECONDS)
        self._outlets.clear()
        self._reports_outlet = None
