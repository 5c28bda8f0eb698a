"""Running the engine over a recording."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from bci.engine.aux_join import AUX, MOST_LATE
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.watchdog import Watchdog
from drivers.core.lazy_rows import blocks, steps_back
from drivers.core.recording import Stream

SILENCE_HOP = 0.25  # seconds between decisions while the leading stream is silent
_MOST_HOPS = 128  # in one step

Arrivals = dict[str, np.ndarray]  # by role: when each sample of the stream arrives, in ascending order


class Step(NamedTuple):
    """A moment at which the engine decides, and how much of each stream it has been given by then."""

    time: float
    cause: str
    seen: dict[str, int]


def breaks_within(breaks: Sequence[int], start: int, stop: int) -> list[int]:
    """Those of the ascending ``breaks`` from ``start`` up to ``stop``, counted from ``start``."""
    return [index - start for index in breaks[bisect_left(breaks, start) : bisect_left(breaks, stop)]]


def run_steps(engine: Engine, streams: Sequence[Stream], steps: Iterable[Step]) -> Iterator[list[Decision]]:
    """Feed the engine step by step, and give the decisions of each step."""
    n_given = dict.fromkeys(engine.inputs, 0)
    for time, cause, seen in steps:
        decisions = []
        for role in engine.roles:
            if seen[role] > n_given[role]:
                stream = streams[engine.inputs[role]]
                part = slice(n_given[role], seen[role])
                breaks = breaks_within(stream.breaks, part.start, part.stop) if stream.breaks else ()
                decisions += engine.feed(role, stream.samples[part], stream.timestamps[part], breaks)
                n_given[role] = seen[role]
        if cause == "end":
            decisions += engine.end(time)
        elif cause != "hop":
            decisions += engine.silence(time)
        yield decisions


def _ascending(timestamps: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(timestamps) if len(steps_back(timestamps)) else timestamps


def _steps_at(
    times: np.ndarray, cause: str, arrivals: Arrivals, lead: str, lead_counts: Sequence[int] | np.ndarray
) -> Iterator[Step]:
    """A step at each of ``times``, by which ``lead_counts`` samples of the leading stream have come.

    Hops between which no other stream has a new sample are one step, for which the engine gives the same decisions.
    """
    for block in blocks(len(times), _MOST_HOPS):
        seen = {role: np.searchsorted(arrivals[role], times[block], "right") for role in arrivals if role != lead}
        ends_step = np.full(block.stop - block.start, cause != "hop")
        for counts in seen.values():
            ends_step[:-1] |= counts[1:] != counts[:-1]
        ends_step[-1] = True
        seen[lead] = np.asarray(lead_counts[block])
        rows = np.column_stack([seen[role] for role in arrivals])[ends_step].tolist()
        for time, row in zip(times[block][ends_step].tolist(), rows, strict=True):
            yield Step(time, cause, dict(zip(arrivals, row, strict=True)))


def _silent_steps(engine: Engine, arrivals: Arrivals) -> Iterator[Step]:
    """The steps in the holes of the leading stream, where another signal's samples tell that time goes on."""
    lead = engine.lead.modality
    times = arrivals[engine.modalities[-1]] if len(engine.modalities) > 1 else np.empty(0)
    times = times[np.unique(times // SILENCE_HOP, return_index=True)[1]]
    lead_counts = np.searchsorted(arrivals[lead], times, "right")
    has_begun = lead_counts > 0
    is_silent = ~has_begun
    is_silent[has_begun] = times[has_begun] - arrivals[lead][lead_counts[has_begun] - 1] > engine.lead.stale_after
    return _steps_at(times[is_silent], "silence", arrivals, lead, lead_counts[is_silent])


def _waits_for_aux(engine: Engine) -> bool:
    """Whether the engine's hops stop when its auxiliary stream does, and its rules have it decide all the same."""
    return AUX in engine.inputs and engine.lead.modality == "fnirs" and engine.rules.watches_aux


def _steps_without_aux(arrivals: Arrivals, aux_sfreq: float) -> Iterator[Step]:
    """The steps in the holes of the auxiliary stream, where the leading fNIRS tells that time goes on."""
    fnirs = arrivals["fnirs"]
    times = fnirs[np.unique(fnirs // SILENCE_HOP, return_index=True)[1]]
    n_aux = np.searchsorted(arrivals[AUX], times, "right")
    before = np.concatenate((fnirs[:1], arrivals[AUX]))[n_aux]
    after = np.append(arrivals[AUX], math.inf)[n_aux]
    is_silent = (times - before > Watchdog(AUX, aux_sfreq).limit) & (after - before > MOST_LATE)
    times = times[is_silent]
    return _steps_at(times, "silence", arrivals, "fnirs", np.searchsorted(fnirs, times, "right"))


def steps_on_time(engine: Engine, streams: Sequence[Stream]) -> Iterator[Step]:
    """The steps of a live session in which every sample arrived at the moment of its timestamp."""
    arrivals = {role: _ascending(streams[index].timestamps) for role, index in engine.inputs.items()}
    lead = engine.lead.modality
    hop = engine.lead.branch.front.hop
    hop_steps = _steps_at(
        arrivals[lead][hop - 1 :: hop], "hop", arrivals, lead, range(hop, len(arrivals[lead]) + 1, hop)
    )
    if _waits_for_aux(engine):
        silent_steps = _steps_without_aux(arrivals, streams[engine.inputs[AUX]].info.sfreq)
    else:
        silent_steps = _silent_steps(engine, arrivals)
    yield from heapq.merge(hop_steps, silent_steps, key=lambda step: step.time)
    end = max((float(arrivals[role][-1]) for role in engine.modalities if len(arrivals[role])), default=0.0)
    yield Step(end, "end", {role: len(times) for role, times in arrivals.items()})


def _without_overtaken(decisions: Iterable[Decision]) -> Iterator[Decision]:
    """The decisions but for those hops that were held back until after a decision in silence on a later time."""
    silent_until = -math.inf
    for decision in decisions:
        if decision.cause == "silence":
            silent_until = decision.time
        elif decision.time > silent_until:
            silent_until = -math.inf
        elif not decision.final:
            continue
        yield decision


def play(engine: Engine, streams: Sequence[Stream]) -> Iterator[Decision]:
    """The engine's decisions on whole streams."""
    decisions = chain.from_iterable(run_steps(engine, streams, steps_on_time(engine, streams)))
    yield from _without_overtaken(decisions) if _waits_for_aux(engine) else decisions
