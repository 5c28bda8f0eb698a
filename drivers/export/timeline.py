"""From time stamps to the rows of an even grid.

Each sample gets one row, unchanged. Lost samples get rows too, so that time goes on. A marker is placed among the
samples around it, so it stays with them however the stamps wander.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from drivers.core.errors import SourceError
from drivers.core.recording import MAX_BYTES, Stream
from drivers.export.signal import DROPOUT, JOIN, PADDING, Event
from drivers.timing.limits import longest_slip, longest_step

LONGEST_PAUSE = 60.0  # seconds without any signal that are kept; a clock reset is always longer
_RATE_TOLERANCE = 1e-3  # crystals are better than this, and runs at one nominal rate can be joined
_SETTLING = 4.0  # seconds within which late samples have caught up


class Timed(NamedTuple):
    stream: Stream  # stamped as it was sent, but for clock resets
    timestamps: np.ndarray  # as the engine takes them


@dataclass
class Grid:
    sfreq: float
    rows: np.ndarray  # (n_samples,) ascending
    timestamps: np.ndarray  # (n_samples,) never falling
    joins: list[int]  # samples that do not carry on from those before
    cuts: np.ndarray  # (n_cuts, 2) stretches of the recording's clock that have no rows

    def seconds(self, times: np.ndarray) -> np.ndarray:
        """Times of the recording, as seconds from the first row."""
        after = np.searchsorted(self.timestamps, times).clip(0, len(self.timestamps) - 1)
        before = (after - 1).clip(0)
        early, late = (_without(self.cuts, self.timestamps[at]) for at in (before, after))
        ahead = late - _without(self.cuts, times)
        is_between = (ahead > 0) & (late > early)
        pace = np.where(is_between, self.rows[after] - self.rows[before], self.sfreq)
        return np.asarray((self.rows[after] - ahead * pace / np.where(is_between, late - early, 1)) / self.sfreq)

    def holds(self, times: np.ndarray) -> np.ndarray:
        """Which times are within a sample of the rows."""
        rows, margin = self.seconds(times) * self.sfreq, 1 / self.sfreq
        held = (rows >= -1 - 1e-6) & (rows <= self.rows[-1] + 1 + 1e-6)
        for start, end in self.cuts:
            held &= (times <= start + margin) | (times >= end - margin)
        return np.asarray(held)

    def filled(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """(n_channels, n_rows) from ``parts`` (n_samples, n). Dropouts are straight lines, which filters can cross."""
        values = np.empty((sum(part.shape[1] for part in parts), self.rows[-1] + 1))
        empty = np.ones(values.shape[1], bool)
        empty[self.rows] = False
        lacking = np.flatnonzero(empty)
        for row, column in zip(values, (column for part in parts for column in part.T), strict=True):
            row[self.rows] = column
            row[lacking] = np.interp(lacking, self.rows, column) if len(lacking) else 0
        return values

    def flaws(self) -> list[Event]:
        first, steps = int(self.rows[0]), np.diff(self.rows)
        events = [Event(0.0, first / self.sfreq, PADDING)] if first else []
        events += [
            Event(float(self.rows[at] + 1) / self.sfreq, float(steps[at] - 1) / self.sfreq, DROPOUT)
            for at in np.flatnonzero(steps > 1)
        ]
        return events + [Event(float(self.rows[at]) / self.sfreq, 0.0, JOIN) for at in self.joins]


def _without(cuts: np.ndarray, times: np.ndarray) -> np.ndarray:
    for start, end in cuts[::-1]:
        times = times - (times.clip(start, end) - start)
    return times


def _period(timestamps: np.ndarray, starts: Sequence[int], nominal: float) -> float:
    """The slope of parallel lines through the stretches that begin at 0 and at ``starts``."""
    products = squares = 0.0
    for part in np.split(timestamps, starts):
        count = np.arange(len(part)) - (len(part) - 1) / 2
        products, squares = products + float(count @ (part - part[0])), squares + float(count @ count)
    return products / squares if products > 0 else nominal


def _width(period: float) -> int:
    return max(round(_SETTLING / period), 8) | 1


def _losses(timestamps: np.ndarray, period: float, slip: float) -> dict[int, float]:
    """The seconds that are lost before a sample, in a stretch without long holes."""
    steps = np.diff(timestamps)
    if not len(steps):
        return {}
    usual = float(np.median(steps))
    if steps.min() > 0.75 * usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.02) > 0.8:  # even: each loss shows
        return {int(at) + 1: float(steps[at]) - usual for at in np.flatnonzero(steps > 1.5 * usual)}
    # Among uneven ones, a loss is a delay that is never made up for.
    width = _width(period)
    least = minimum_filter1d(timestamps - period * np.arange(len(timestamps)), width, mode="nearest")
    losses, free = {}, width
    for at in (np.flatnonzero(steps[: max(len(steps) - width, 0)] > slip) + 1).tolist():
        if at >= free and (delay := float(least[at + width // 2] - least[at - 1 - width // 2])) > slip:
            losses[at], free = delay, at + width
    return losses


def _measure(signal: Timed, holes: list[int]) -> tuple[dict[int, float], float]:
    """The seconds that are lost before a sample, and those from sample to sample."""
    stream, info = signal.stream, signal.stream.info
    own = stream.timestamps if stream.offsets is None else stream.timestamps - stream.offsets
    period, slip = _period(own, holes, 1 / info.sfreq), longest_slip(info.kind, info.sfreq)
    edges = [0, *holes, len(own)]
    for _ in range(2):  # losses that have not been found yet lengthen the period
        losses = {
            start + at: seconds
            for start, stop in pairwise(edges)
            for at, seconds in _losses(own[start:stop], period, slip).items()
        }
        period = _period(stream.timestamps, sorted([*holes, *losses]), 1 / info.sfreq)
    # A stamp is never early, so where they jitter, the earliest on either side tell how long a hole is.
    width = 1 if np.array_equal(stream.timestamps, signal.timestamps) else _width(period)
    delays = stream.timestamps - period * np.arange(len(own))
    for start, at, stop in zip(edges, holes, edges[2:], strict=False):
        losses[at] = float(delays[at : min(at + width, stop)].min() - delays[max(at - width, start) : at].min())
    return losses, period


def _pauses(timestamps: Sequence[np.ndarray], holes: Sequence[list[int]]) -> np.ndarray:
    """(n_pauses, 2): where no signal has a sample for too long."""
    stretches = sorted(
        (part[0], part[-1]) for own, starts in zip(timestamps, holes, strict=True) for part in np.split(own, starts)
    )
    starts, ends = np.array(stretches).T
    between = np.column_stack((np.maximum.accumulate(ends)[:-1], starts[1:]))
    return between[between[:, 1] - between[:, 0] > LONGEST_PAUSE]


def lay_out(signals: Sequence[Timed], notes: list[str]) -> list[Grid]:
    """Grids that begin at one moment, and whose seconds are those of the first signal's clock."""
    timestamps = [np.maximum.accumulate(signal.timestamps) for signal in signals]
    holes = [
        (np.flatnonzero(np.diff(own) > longest_step(s.info.kind, s.info.sfreq)) + 1).tolist()
        for (s, _), own in zip(signals, timestamps, strict=True)
    ]
    cuts = _pauses(timestamps, holes)
    origin, second, grids = min(own[0] for own in timestamps), 1.0, list[Grid]()
    for signal, own, starts in zip(signals, timestamps, holes, strict=True):
        info = signal.stream.info
        losses, period = _measure(signal, starts)
        times = _without(cuts, own)
        for at in starts:
            if (left := times[at] - times[at - 1]) < own[at] - own[at - 1] - LONGEST_PAUSE / 2:
                losses[at] = left - period
        steps = np.ones(len(own))
        steps[0] = round((times[0] - origin) / period)
        steps[list(losses)] += np.rint(np.array(list(losses.values())) / period).clip(0)
        if 8 * info.n_channels * steps.sum() > 2 * MAX_BYTES:
            raise SourceError(f"Stream '{info.name}' is too long once its dropouts are filled. Split it into runs.")
        rows, sfreq = np.cumsum(steps).astype(np.int64), second / period
        error = abs(info.sfreq / sfreq - 1)
        if error * rows[-1] < max(0.5, 0.02 * sfreq) or (not grids and error < _RATE_TOLERANCE):
            sfreq = info.sfreq
        else:
            notes.append(f"'{info.name}' is given its measured rate, {sfreq:.7g} Hz, for {info.sfreq:.7g} Hz.")
        second = second if grids else sfreq * period
        joins = {at for at in (*signal.stream.breaks, *starts) if 0 < at < len(own) and steps[at] == 1}
        grids.append(Grid(sfreq, rows, own, sorted(joins), cuts))
        _tell(info.name, grids[-1], notes)
    if len(cuts):
        notes.append(f"Clock resets and pauses of over {LONGEST_PAUSE:.0f} s are closed up: {len(cuts)}.")
    for signal, grid in zip(signals[1:], grids[1:], strict=True):
        _compare(signal.stream.info.name, grid, grids[0], notes)
    return grids


def _tell(name: str, grid: Grid, notes: list[str]) -> None:
    if lost := [event.duration for event in grid.flaws() if event.label == DROPOUT]:
        notes.append(
            f"Dropouts in '{name}' are bridged by straight lines and marked {DROPOUT}: "
            f"{len(lost)}, of {sum(lost):.3g} s in all."
        )
    if grid.joins:
        notes.append(f"Breaks in '{name}' are marked {JOIN}: {len(grid.joins)}.")
    if grid.rows[0]:
        notes.append(
            f"'{name}' begins {grid.rows[0] / grid.sfreq:.3g} s after the other signal; "
            f"its first value fills that time, which is marked {PADDING}."
        )


def _compare(name: str, grid: Grid, lead: Grid, notes: list[str]) -> None:
    shared = grid.timestamps[(grid.timestamps >= lead.timestamps[0]) & (grid.timestamps <= lead.timestamps[-1])]
    if not len(shared):
        notes.append(f"'{name}' shares no moment with the other signal. Their clocks may differ; see 'bci align'.")
    elif (apart := np.abs(grid.seconds(shared) - lead.seconds(shared)).max()) > 1.5 / min(grid.sfreq, lead.sfreq):
        notes.append(
            f"The stamps are uneven, so the time of '{name}' strays up to {apart:.2g} s from the other signal's. "
            "Each has its events on its own samples."
        )
