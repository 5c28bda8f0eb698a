"""Running the engine over a recording."""

import heapq
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci.decision import Decision
from bci.engine import Engine
from drivers.recording import Stream
from drivers.timing.segments import unfold
from drivers.timing.smoothing import Smoother

SILENCE_HOP = 0.25  # seconds between decisions while the leading stream is silent


class Step(NamedTuple):
    """A moment at which the engine decides, and how much of each stream it has been given by then."""

    time: float
    cause: str
    seen: dict[str, int]


def breaks_within(breaks: Sequence[int], start: int, stop: int) -> list[int]:
    """Those of the ascending ``breaks`` from ``start`` up to ``stop``, counted from ``start``."""
    return [at - start for at in breaks[bisect_left(breaks, start) : bisect_left(breaks, stop)]]


def smoothed(stream: Stream, sfreq: float) -> Stream:
    """The stream with the stamps that a live session gives the engine."""
    return replace(stream, stamps=Smoother(stream.info.kind, sfreq)(stream.stamps, stream.offsets))


def on_one_timeline(streams: list[Stream], notes: list[str]) -> list[Stream]:
    """A recording's streams, ready for finding trials in. Marker times are never smoothed."""
    return [smoothed(s, s.info.sfreq) if s.info.kind in ("eeg", "fnirs") else s for s in unfold(streams, notes)]


def run_steps(engine: Engine, streams: Sequence[Stream], steps: Iterable[Step]) -> Iterator[list[Decision]]:
    """The decisions of each step."""
    given = dict.fromkeys(engine.inputs, 0)
    for time, cause, seen in steps:
        decisions = []
        for role in engine.roles:
            if seen[role] > given[role]:
                stream, part = streams[engine.inputs[role]], slice(given[role], seen[role])
                breaks = breaks_within(stream.breaks, part.start, part.stop) if stream.breaks else ()
                decisions += engine.feed_across(role, stream.samples[part], stream.stamps[part], breaks)
                given[role] = seen[role]
        if cause != "hop":
            decisions += engine.end(time) if cause == "end" else engine.silence(time)
        yield decisions


def steps_on_time(engine: Engine, streams: Sequence[Stream]) -> Iterator[Step]:
    """The steps of a live session in which every sample arrived the moment it was stamped."""
    due = {role: np.maximum.accumulate(streams[index].stamps) for role, index in engine.inputs.items()}
    lead, hop = engine.lead.modality, engine.lead.branch.front.hop

    def steps(times: np.ndarray, cause: str, lead_counts: np.ndarray) -> Iterator[Step]:
        counts = [lead_counts if role == lead else np.searchsorted(due[role], times, "right") for role in due]
        for at in range(0, len(times), 4096):
            rows = np.column_stack([column[at : at + 4096] for column in counts]).tolist()
            for time, row in zip(times[at : at + 4096].tolist(), rows, strict=True):
                yield Step(time, cause, dict(zip(due, row, strict=True)))

    ends = np.arange(hop, len(due[lead]) + 1, hop)
    # Where the leading stream has a hole, the other one's samples tell that time goes on.
    others = due["fnirs"] if lead != "fnirs" and "fnirs" in due else np.empty(0)
    others = others[np.unique(others // SILENCE_HOP, return_index=True)[1]]
    before = np.searchsorted(due[lead], others, "right")
    silent = others - np.r_[-np.inf, due[lead]][before] > engine.lead.stale_after
    yield from heapq.merge(
        steps(due[lead][ends - 1], "hop", ends),
        steps(others[silent], "silence", before[silent]),
        key=lambda step: step.time,
    )
    last = max((float(due[role][-1]) for role in engine.modalities if len(due[role])), default=0.0)
    yield Step(last, "end", {role: len(times) for role, times in due.items()})


def play(engine: Engine, streams: Sequence[Stream]) -> Iterator[Decision]:
    for decisions in run_steps(engine, streams, steps_on_time(engine, streams)):
        yield from decisions
