"""Finding the LSL streams that a source string means."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.core.errors import SourceError
from drivers.core.stream import Listing
from drivers.lsl.senders import OWN_ID, sender_of

COMPANIONS = ("eeg", "fnirs", "markers", "aux")  # NAME-markers and the like come along with NAME
REPORTS = "reports"  # NAME-reports carries what the device behind `bci stream` has to say
LOOK_SECONDS = 1.0
SHORTEST_LOOK = 0.6  # before liblsl asks each port, at 0.5 s, only the newest outlet on this machine answers
_FORMATS = {1: "float32", 2: "double64"}
_FILTERS: dict[str, Callable[[Any], object]] = {
    "host": lambda found: found.hostname(),
    "source_id": lambda found: found.source_id(),
    "type": lambda found: found.type(),
    "channels": lambda found: found.channel_count(),
    "uid": lambda found: found.uid(),
}
_KEY = f"(?:{'|'.join(_FILTERS)})="


def listing(found: Any) -> Listing:
    return Listing(found.name(), found.type(), found.source_id(), _FORMATS.get(found.channel_format(), "other"))


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """A stream by its name, or a device's under whatever name its program gives it."""

    name: str = ""
    device: str = ""
    filters: dict[str, str] = field(default_factory=dict)
    mask: int | None = None  # of its trigger channel

    @classmethod
    def from_text(cls, text: str) -> "Wanted":
        """``NAME``, or ``NAME?host=...`` to tell twins apart. Any other question mark is part of the name."""
        name, *rest = re.split(rf"\?(?={_KEY})", text, maxsplit=1)
        items = re.split(f"[&,](?={_KEY})", rest[0]) if rest else []
        return cls(name=name, filters={key: value for key, _, value in (item.partition("=") for item in items)})

    def passes(self, found: Any) -> bool:
        return all(str(_FILTERS[key](found)) == value for key, value in self.filters.items())

    def signals(self, visible: Sequence[Any]) -> list[Any]:
        if self.name:
            return [found for found in visible if found.name() == self.name and self.passes(found)]
        return [f for f in visible if (sender := sender_of(listing(f))) and sender.device == self.device]

    def with_companions(self, visible: Sequence[Any]) -> list[Any]:
        signals = self.signals(visible)
        if len(names := sorted({f"'{found.name()}'" for found in signals})) > 1:
            raise SourceError(f"Several LSL streams fit {self.device}: {', '.join(names)}. Choose with ?name=...")
        main = listing(signals[0])
        sender = sender_of(main) if self.device else None
        others = [
            found
            for found in visible
            if _is_companion(listing(found), main.name) or (sender and sender.markers_are(listing(found), main))
        ]
        if "host" in self.filters:
            others = [found for found in others if found.hostname() == self.filters["host"]]
        return [*signals, *others]


def _is_companion(found: Listing, name: str) -> bool:
    ending = found.name.removeprefix(f"{name}-").lower().rstrip("0123456789")
    is_reports = ending == REPORTS and found.source_id.startswith(OWN_ID)
    return found.name.startswith(f"{name}-") and (ending in COMPANIONS or is_reports)


def look(pylsl: Any, seconds: float | None = None) -> list[Any]:
    return sorted(pylsl.resolve_streams(LOOK_SECONDS if seconds is None else seconds), key=lambda found: found.name())


def source_string(found: Any, visible: Sequence[Any]) -> str:
    """The shortest source that means this stream and none of its twins."""
    twins = [other for other in visible if other.name() == found.name() and other.uid() != found.uid()]
    for key, value in _FILTERS.items() if twins else ():
        if value(found) != "" and all(value(twin) != value(found) for twin in twins):
            return f"lsl:{found.name()}?{key}={value(found)}"
    return f"lsl:{found.name()}"


def _refuse_twins(chosen: Sequence[Any], visible: Sequence[Any]) -> None:
    for found in chosen:
        twins = [twin for twin in chosen if (twin.name(), twin.type()) == (found.name(), found.type())]
        if len(twins) > 1:
            listed = "; ".join(
                f"'{source_string(twin, visible)}' ({twin.channel_count()} channels from {twin.hostname()})"
                for twin in twins
            )
            raise SourceError(
                f"{len(twins)} LSL streams are named '{found.name()}'. Stop all but one, or add one of these to "
                f"the sources: {listed}."
            )


def find(pylsl: Any, wanted: Sequence[Wanted], wait: float, network: bool, stop: threading.Event) -> list[list[Any]]:
    """The streams of each source. One that several sources mean goes to the first."""
    deadline = time.monotonic() + wait
    while True:
        visible = look(pylsl)
        if not (missing := [one for one in wanted if not one.signals(visible)]):
            break
        if time.monotonic() >= deadline or stop.is_set():
            seen = ", ".join(f"'{found.name()}'" for found in visible) or "none"
            scope = "" if network else " Only this machine was searched; add --network for the others."
            what = f"LSL stream '{missing[0].name}'" if missing[0].name else f"An LSL stream for {missing[0].device}"
            check = "check the name" if missing[0].name else "add ?name=... if it has an unusual name"
            raise SourceError(f"{what} was not found (visible: {seen}). Start its sender and {check}.{scope}")
    groups: list[list[Any]] = []
    taken: set[str] = set()
    for one in wanted:
        groups.append([])
        for found in one.with_companions(visible):
            # A source that picks one of several twins also settles it for those that would bring them along.
            picks = [other for other in wanted if other.filters and other.name == found.name()]
            if found.uid() not in taken and (not picks or any(pick.passes(found) for pick in picks)):
                taken.add(found.uid())
                groups[-1].append(found)
        _refuse_twins(groups[-1], visible)
    return groups
