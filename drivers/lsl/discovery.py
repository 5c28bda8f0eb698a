"""Finding the LSL streams that a source string means.

Parameters named ``stream`` and ``visible`` hold the ``pylsl.StreamInfo`` objects that a search returns.
"""

import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.core.errors import SourceError
from drivers.core.spelling import option
from drivers.core.stream import Listing
from drivers.lsl.senders import SOURCE_ID_PREFIX, sender_of

# A stream named NAME-markers, or with another of these suffixes, is a companion of NAME and is opened with it.
COMPANIONS = ("eeg", "fnirs", "markers", "aux")
REPORTS = "reports"  # NAME-reports carries the reports of the device behind `bci stream`
LOOK_SECONDS = 1.0  # the length of one search
SHORTEST_LOOK = 0.6  # before liblsl asks each port, at 0.5 s, only the newest outlet on this machine answers
_FORMATS = {1: "float32", 2: "double64"}
# What a source string can use to tell twins apart, which are streams of the same name.
_FILTERS: dict[str, Callable[[Any], object]] = {
    "host": lambda stream: stream.hostname(),
    "source_id": lambda stream: stream.source_id(),
    "type": lambda stream: stream.type(),
    "channels": lambda stream: stream.channel_count(),
    "uid": lambda stream: stream.uid(),
}
_FILTER_KEY = f"(?:{'|'.join(_FILTERS)})="


def listing(stream: Any) -> Listing:
    """Copy the fields by which a stream's sender is recognised."""
    return Listing(stream.name(), stream.type(), stream.source_id(), _FORMATS.get(stream.channel_format(), "other"))


@dataclass(frozen=True, kw_only=True)
class StreamQuery:
    """What a source string asks for: a stream by its name, or a device's under whatever name its program gives it."""

    name: str = ""
    device: str = ""
    filters: dict[str, str] = field(default_factory=dict)
    mask: int | None = None  # the wired lines of its trigger channel

    @classmethod
    def from_text(cls, text: str) -> "StreamQuery":
        """Parse ``NAME``, or ``NAME?host=...`` with filters. Any other question mark is part of the name."""
        name, *rest = re.split(rf"\?(?={_FILTER_KEY})", text, maxsplit=1)
        filters = {}
        if rest:
            for item in re.split(f"[&,](?={_FILTER_KEY})", rest[0]):
                key, _, value = item.partition("=")
                filters[key] = value
        return cls(name=name, filters=filters)

    def passes(self, stream: Any) -> bool:
        """Whether a stream passes every filter."""
        return all(str(_FILTERS[key](stream)) == value for key, value in self.filters.items())

    def signals(self, visible: Sequence[Any]) -> list[Any]:
        """Return the visible streams that are asked for, without their companions."""
        if self.name:
            return [stream for stream in visible if stream.name() == self.name and self.passes(stream)]
        return [stream for stream in visible if _is_from_device(stream, self.device)]

    def with_companions(self, visible: Sequence[Any]) -> list[Any]:
        """Return the ``signals``, followed by their companions and the vendor's marker stream."""
        signals = self.signals(visible)
        names = sorted({f"'{stream.name()}'" for stream in signals})
        if len(names) > 1:
            raise SourceError(f"Several LSL streams fit {self.device}: {', '.join(names)}. Choose with ?name=...")
        main = listing(signals[0])
        sender = sender_of(main) if self.device else None
        companions = []
        for stream in visible:
            if "host" in self.filters and stream.hostname() != self.filters["host"]:
                continue
            candidate = listing(stream)
            if _is_companion(candidate, main.name) or (sender and sender.matches_markers(candidate, main)):
                companions.append(stream)
        return [*signals, *companions]


def _is_from_device(stream: Any, device: str) -> bool:
    sender = sender_of(listing(stream))
    return sender is not None and sender.device == device


def _is_companion(candidate: Listing, main_name: str) -> bool:
    if not candidate.name.startswith(f"{main_name}-"):
        return False
    suffix = candidate.name.removeprefix(f"{main_name}-").lower().rstrip("0123456789")
    return suffix in COMPANIONS or (suffix == REPORTS and candidate.source_id.startswith(SOURCE_ID_PREFIX))


def visible_streams(pylsl: Any, seconds: float | None = None) -> list[Any]:
    """Search for LSL streams, by default for ``LOOK_SECONDS``, and return the visible ones sorted by name."""
    visible = pylsl.resolve_streams(LOOK_SECONDS if seconds is None else seconds)
    return sorted(visible, key=lambda stream: stream.name())


def source_string(stream: Any, visible: Sequence[Any]) -> str:
    """Return the shortest source string that means this stream and no other of the same name."""
    source = f"lsl:{stream.name()}"
    twins = [other for other in visible if other.name() == stream.name() and other.uid() != stream.uid()]
    if twins:
        for key, value_of in _FILTERS.items():
            value = value_of(stream)
            if value != "" and all(value_of(twin) != value for twin in twins):
                return f"{source}?{key}={value}"
    return source


def _refuse_twins(chosen: Sequence[Any], visible: Sequence[Any]) -> None:
    """Raise if two of the chosen streams have the same name and type."""
    for stream in chosen:
        twins = [other for other in chosen if other.name() == stream.name() and other.type() == stream.type()]
        if len(twins) > 1:
            listed = "; ".join(
                f"'{source_string(twin, visible)}' ({twin.channel_count()} channels from {twin.hostname()})"
                for twin in twins
            )
            raise SourceError(
                f"{len(twins)} LSL streams are named '{stream.name()}'. Stop all but one, or add one of these to "
                f"the sources: {listed}."
            )


def _not_found(query: StreamQuery, visible: Sequence[Any], network: bool) -> SourceError:
    if query.name:
        subject = f"LSL stream '{query.name}'"
        advice = "check the name"
    else:
        subject = f"An LSL stream for {query.device}"
        advice = "add ?name=... if it has an unusual name"
    names = ", ".join(f"'{stream.name()}'" for stream in visible) or "none"
    message = f"{subject} was not found (visible: {names}). Start its sender and {advice}."
    if not network:
        message += f" Only this machine was searched; add {option('network', True)} for the others."
    return SourceError(message)


def _wait_for_all(
    pylsl: Any, queries: Sequence[StreamQuery], wait: float, network: bool, stop: threading.Event
) -> list[Any]:
    """Search until every source is there, and return all visible streams."""
    deadline = time.monotonic() + wait
    while True:
        visible = visible_streams(pylsl)
        missing = [query for query in queries if not query.signals(visible)]
        if not missing:
            return visible
        if time.monotonic() >= deadline or stop.is_set():
            raise _not_found(missing[0], visible, network)


def _is_ruled_out(stream: Any, queries: Sequence[StreamQuery]) -> bool:
    """Whether a source picks a twin of this stream. That also settles it for sources that have it as a companion."""
    filtering = [query for query in queries if query.filters and query.name == stream.name()]
    return bool(filtering) and not any(query.passes(stream) for query in filtering)


def find(
    pylsl: Any, queries: Sequence[StreamQuery], wait: float, network: bool, stop: threading.Event
) -> list[list[Any]]:
    """Return the streams of each source, after waiting up to ``wait`` seconds for them to appear.

    A stream that several sources mean goes to the first of them.
    """
    visible = _wait_for_all(pylsl, queries, wait, network, stop)
    groups = []
    taken_uids = set()
    for query in queries:
        group = []
        for stream in query.with_companions(visible):
            if stream.uid() not in taken_uids and not _is_ruled_out(stream, queries):
                taken_uids.add(stream.uid())
                group.append(stream)
        _refuse_twins(group, visible)
        groups.append(group)
    return groups
