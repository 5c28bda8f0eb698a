"""Running the engine over a recording."""

import heapq
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bci.engine.core import Engine
from bci.engine.decision import Decision
from drivers.core.lazy_rows import blocks, steps_back
from drivers.core.recording import Stream

SILENCE_HOP = 0.25  # seconds between decisions while the leading stream is silent
_MOST_HOPS = 128  # in one step


class Step(NamedTuple):
    """A moment at which the engine decides, and how much of each stream it has been given by then."""

    time: float
    cause: str
    seen: dict[str, int]


def breaks_within(breaks: Sequence[int], start: int, stop: int) -> list[int]:
    """Those of the ascending ``breaks`` from ``start`` up to ``stop``, counted from ``start``."""
    return [at - start for at in breaks[bisect_left(breaks, start) : bisect_left(breaks, stop)]]


def run_steps(engine: Engine, streams: Sequence[Stream], steps: Iterable[Step]) -> Iterator[list[Decision]]:
    """The decisions of each step."""
    given = dict.fromkeys(engine.inputs, 0)
    for time, cause, seen in steps:
        decisions = []
        for role in engine.roles:
            if seen[role] > given[role]:
                stream, part = streams[engine.inputs[role]], slice(given[role], seen[role])
                breaks = breaks_within(stream.breaks, part.start, part.stop) if stream.breaks else ()
                decisions += engine.feed(role, stream.samples[part], stream.timestamps[part], breaks)
                given[role] = seen[role]
        if cause != "hop":
            decisions += engine.end(time) if cause == "end" else engine.silence(time)
        yield decisions


def _ascending(timestamps: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(timestamps) if len(steps_back(timestamps)) else timestamps


def steps_on_time(engine: Engine, streams: Sequence[Stream]) -> Iterator[Step]:
    """The steps of a live session in which every sample arrived the moment it was stamped.

    Hops between which no other stream has news are one step, for which the engine gives the same decisions.
    """
    due = {role: _ascending(streams[index].timestamps) for role, index in engine.inputs.items()}
    lead, hop = engine.lead.modality, engine.lead.branch.front.hop

    def steps(times: np.ndarray, cause: str, lead_counts: Sequence[int] | np.ndarray) -> Iterator[Step]:
        for block in blocks(len(times), _MOST_HOPS):
            seen = {role: np.searchsorted(due[role], times[block], "right") for role in due if role != lead}
            is_last = np.full(block.stop - block.start, cause != "hop")
            for counts in seen.values():
                is_last[:-1] |= counts[1:] != counts[:-1]
            is_last[-1], seen[lead] = True, np.asarray(lead_counts[block])
            rows = np.column_stack([seen[role] for role in due])[is_last].tolist()
            for time, row in zip(times[block][is_last].tolist(), rows, strict=True):
                yield Step(time, cause, dict(zip(due, row, strict=True)))

    # Where the leading stream has a hole, the other one's samples tell that time goes on.
    others = due["fnirs"] if lead != "fnirs" and "fnirs" in due else np.empty(0)
    others = others[np.unique(others // SILENCE_HOP, return_index=True)[1]]
    before = np.searchsorted(due[lead], others, "right")
    silent = before == 0
    silent[~silent] = others[~silent] - due[lead][before[~silent] - 1] > engine.lead.stale_after
    yield from heapq.merge(
        steps(due[lead][hop - 1 :: hop], "hop", range(hop, len(due[lead]) + 1, hop)),
        steps(others[silent], "silence", before[silent]),
        key=lambda step: step.time,
    )
    last = max((float(due[role][-1]) for role in engine.modalities if len(due[role])), default=0.0)
    yield Step(last, "end", {role: len(times) for role, times in due.items()})


def play(engine: Engine, streams: Sequence[Stream]) -> Iterator[Decision]:
    for decisions in run_steps(engine, streams, steps_on_time(engine, streams)):
        yield from decisions
