"""Publishing streams. An outlet listens on every interface, so one is made only when asked for."""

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
from drivers.lsl.senders import OWN_ID


def _copy(source: Element, target: Any) -> None:
    for child in source:
        if len(child):
            _copy(child, target.append_child(child.tag))
        else:
            target.append_child_value(child.tag, child.text or "")


def _names(streams: Sequence[StreamInfo], name: str) -> list[str]:
    """NAME for the main stream and NAME-kind for the others, which is how inlets find them together."""
    main = min(range(len(streams)), key=lambda index: COMPANIONS.index(streams[index].kind))
    names, used = [], Counter[str]()
    for index, info in enumerate(streams):
        used[info.kind] += 1
        number = used[info.kind] if used[info.kind] > 1 else ""
        names.append(name if index == main else f"{name}-{info.kind}{number}")
    return names


def publish(pylsl: Any, info: StreamInfo) -> Any:
    # Inlets resume with whoever has the same source id, so it stands for the whole description.
    ident = OWN_ID + hashlib.sha256(tostring(write_header(info))).hexdigest()[:16]
    header = pylsl.StreamInfo(info.name, TYPES[info.kind], info.n_channels, info.sfreq, FORMATS[info.dtype], ident)
    _copy(describe(info), header.desc())
    return pylsl.StreamOutlet(header)


class Outlets:
    """A driver's streams, published under one name."""

    def __init__(self, streams: Sequence[StreamInfo], name: str, *, network: bool, reports: bool = False) -> None:
        if not name.strip() or not name.isprintable():
            raise SourceError(f"An LSL stream cannot be named {name!r}. Give a name of printable characters.")
        pylsl = load(network=network)
        self._shift = clock_shift(pylsl)
        self.names = _names(streams, name)
        self._reports = publish(pylsl, text_stream(f"{name}-{REPORTS}", "aux")) if reports else None
        # The main stream appears last, so whoever finds it also finds its companions.
        order = sorted(range(len(streams)), key=lambda index: self.names[index] == name)
        self._outlets = {index: publish(pylsl, replace(streams[index], name=self.names[index])) for index in order}

    def wait_for_reader(self, timeout: float) -> bool:
        """Whether anyone reads yet. Once someone does, they get a moment to subscribe to the rest."""
        outlets = list(self._outlets.values())
        if not (outlets[-1].wait_for_consumers(timeout) or any(o.have_consumers() for o in outlets)):
            return False
        deadline = time.monotonic() + 2.0
        for outlet in outlets:
            outlet.wait_for_consumers(max(deadline - time.monotonic(), 0.0))
        return True

    def push(self, chunk: Chunk) -> None:
        samples = chunk.samples.tolist() if chunk.samples.dtype == object else chunk.samples
        self._outlets[chunk.stream].push_chunk(samples, (chunk.stamps + (chunk.offset - self._shift)).tolist())

    def pass_on(self, report: Report) -> None:
        if self._reports:
            self._reports.push_sample([json.dumps(report, default=str)])

    def close(self) -> None:
        """Withdraw the streams, after a moment for the last samples: LSL cannot tell when they have left."""
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            time.sleep(1.0)
        self._outlets.clear()
        self._reports = None
