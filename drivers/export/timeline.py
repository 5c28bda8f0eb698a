"""Placing samples with timestamps on the rows of an even time grid.

Each sample gets one row, unchanged. Lost samples get rows too, so that time goes on. A marker is placed among the
samples around it, so it stays with them however the timestamps wander.

A *gap* here is a step between timestamps that is long enough to show by itself that samples are missing, and is given
as the index of the sample after it. ``losses`` holds the seconds that are missing before a sample, by its index.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from drivers.core.errors import SourceError
from drivers.core.lazy_rows import blocks, steps_back
from drivers.core.recording import MAX_BYTES, Stream
from drivers.core.stream import StreamInfo
from drivers.export.signal import DROPOUT, JOIN, PADDING, Event
from drivers.timing.limits import longest_slip, longest_step

LONGEST_PAUSE = 60.0  # seconds without any signal that are kept; a clock reset is always longer
_RATE_TOLERANCE = 1e-3  # crystals are better than this, and runs at one nominal rate can be joined
_SETTLING_SECONDS = 4.0  # within which late samples have caught up


class SmoothedSignal(NamedTuple):
    """A signal's stream, with its smoothed timestamps."""

    stream: Stream  # with its timestamps as they were sent, except that clock resets are undone
    timestamps: np.ndarray  # as the engine takes them


@dataclass
class Grid:
    """The row of an even time grid on which each of a signal's samples lies."""

    sfreq: float
    rows: np.ndarray  # (n_samples,) ascending
    timestamps: np.ndarray  # (n_samples,) never falling
    joins: list[int]  # samples that do not continue the ones before
    cuts: np.ndarray  # (n_cuts, 2) start and end of each stretch of the recording's clock that has no rows

    def seconds(self, times: np.ndarray) -> np.ndarray:
        """Convert times on the recording's clock to seconds from the first row.

        A time between two samples is interpolated between their rows. Outside the samples, the grid's rate applies.
        """
        seconds = np.empty(len(times))
        for block in blocks(len(times)):
            seconds[block] = self._block_seconds(times[block])
        return seconds

    def _block_seconds(self, times: np.ndarray) -> np.ndarray:
        after = np.searchsorted(self.timestamps, times).clip(0, len(self.timestamps) - 1)
        before = (after - 1).clip(0)
        time_before = _without_cuts(self.cuts, self.timestamps[before])
        time_after = _without_cuts(self.cuts, self.timestamps[after])
        until_after = time_after - _without_cuts(self.cuts, times)
        is_between = (until_after > 0) & (time_after > time_before)
        interval_rows = np.where(is_between, self.rows[after] - self.rows[before], self.sfreq)
        interval_seconds = np.where(is_between, time_after - time_before, 1)
        return np.asarray((self.rows[after] - until_after * interval_rows / interval_seconds) / self.sfreq)

    def holds(self, times: np.ndarray) -> np.ndarray:
        """A mask of the ``times``, on the recording's clock, that lie on the grid or within a sample of it."""
        rows = self.seconds(times) * self.sfreq
        margin = 1 / self.sfreq
        is_held = (rows >= -1 - 1e-6) & (rows <= self.rows[-1] + 1 + 1e-6)
        for start, end in self.cuts:
            is_held &= (times <= start + margin) | (times >= end - margin)
        return np.asarray(is_held)

    def filled(self, parts: Sequence[np.ndarray], is_held: Sequence[bool], rows: slice) -> np.ndarray:
        """Some ``rows`` of the grid, from ``parts`` that are each (n_samples, n_channels): (all channels, n_rows).

        Dropouts are filled with straight lines, which filters can cross. A channel that ``is_held`` repeats its last
        real sample instead.
        """
        # From the last sample at or before the first row, up to the first sample at or after the last row.
        first = max(int(np.searchsorted(self.rows, rows.start, "right")) - 1, 0)
        end = int(np.searchsorted(self.rows, rows.stop - 1)) + 1
        samples = np.empty((len(is_held), end - first))
        np.concatenate([part[first:end].T for part in parts], out=samples)
        sample_rows = self.rows[first:end]
        wanted_rows = np.arange(rows.start, rows.stop)
        if np.array_equal(sample_rows, wanted_rows):
            return samples
        last_real = (np.searchsorted(sample_rows, wanted_rows, "right") - 1).clip(0)
        values = samples.take(last_real, axis=1)
        is_missing = sample_rows[last_real] != wanted_rows
        for index in np.flatnonzero(np.logical_not(is_held)):
            values[index, is_missing] = np.interp(wanted_rows[is_missing], sample_rows, samples[index])
        return values

    def flaws(self) -> list[Event]:
        """The events that mark padding before the first sample, dropouts and joins."""
        events = []
        if self.rows[0]:
            events.append(Event(0.0, int(self.rows[0]) / self.sfreq, PADDING))
        steps = np.diff(self.rows)
        for sample in np.flatnonzero(steps > 1):
            onset = float(self.rows[sample] + 1) / self.sfreq
            events.append(Event(onset, float(steps[sample] - 1) / self.sfreq, DROPOUT))
        for join in self.joins:
            events.append(Event(float(self.rows[join]) / self.sfreq, 0.0, JOIN))
        return events


def _without_cuts(cuts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The ``times`` on a clock that stands still during each cut."""
    for start, end in cuts[::-1]:
        times = times - (times.clip(start, end) - start)
    return times


def _fit_period(timestamps: np.ndarray, starts: Sequence[int], nominal: float) -> float:
    """The seconds per sample: the slope of parallel lines through the stretches that begin at 0 and at ``starts``."""
    products = 0.0
    squares = 0.0
    for stretch in np.split(timestamps, starts):
        centred_indices = np.arange(len(stretch), dtype=float)
        centred_indices -= (len(stretch) - 1) / 2
        products += float(centred_indices @ (stretch - stretch[0]))
        squares += float(centred_indices @ centred_indices)
    return products / squares if products > 0 else nominal


def _settling_samples(period: float) -> int:
    """The odd number of samples within which late ones have caught up."""
    return max(round(_SETTLING_SECONDS / period), 8) | 1


def _delays(timestamps: np.ndarray, period: float, start: int, stop: int) -> np.ndarray:
    """How late the samples from ``start`` up to ``stop`` are, against a line that rises by ``period`` from 0."""
    return np.asarray(timestamps[start:stop] - period * np.arange(start, min(stop, len(timestamps))))


def _even_step(timestamps: np.ndarray) -> float | None:
    """The usual step between timestamps if they are evenly spaced, or else None."""
    steps = np.diff(timestamps)
    usual = float(np.median(steps, overwrite_input=True))  # which only reorders them
    if usual <= 0 or steps.min() <= 0.75 * usual:
        return None
    n_usual = sum(np.count_nonzero(np.abs(steps[block] / usual - 1) < 0.02) for block in blocks(len(steps)))
    return usual if n_usual / len(steps) > 0.8 else None


def _short_losses(timestamps: np.ndarray, period: float, shortest: float) -> dict[int, float]:
    """The losses in a stretch without gaps. Among uneven timestamps, only those over ``shortest`` seconds show."""
    if len(timestamps) < 2:
        return {}
    usual = _even_step(timestamps)
    if usual:  # so each loss shows as a long step
        steps = np.diff(timestamps)
        return {int(index) + 1: float(steps[index]) - usual for index in np.flatnonzero(steps > 1.5 * usual)}
    # Among uneven timestamps, a loss is a delay that is never made up for.
    width = _settling_samples(period)
    losses = {}
    next_allowed = width
    for block in blocks(len(timestamps) - 1 - width):
        steps = np.diff(timestamps[block.start : block.stop + 1])
        after_long_steps = block.start + 1 + np.flatnonzero(steps > shortest)
        first = max(block.start - width, 0)
        least_delays = minimum_filter1d(_delays(timestamps, period, first, block.stop + width), width, mode="nearest")
        for sample in after_long_steps.tolist():
            if sample < next_allowed:
                continue
            index = sample - first
            added_delay = float(least_delays[index + width // 2] - least_delays[index - 1 - width // 2])
            if added_delay > shortest:
                losses[sample] = added_delay
                next_allowed = sample + width
    return losses


def _sender_times(stream: Stream) -> np.ndarray:
    """A stream's timestamps without their clock offsets."""
    if stream.offsets is None:
        return stream.timestamps
    times = stream.timestamps.copy()
    for block in blocks(len(times)):
        times[block] -= stream.offsets[block]
    return times


def _losses_and_period(signal: SmoothedSignal, gaps: list[int]) -> tuple[dict[int, float], float]:
    """All of a signal's losses, and its measured seconds per sample."""
    stream = signal.stream
    nominal = 1 / stream.info.sfreq
    shortest = longest_slip(stream.info.kind, stream.info.sfreq)
    sender_times = _sender_times(stream)
    period = _fit_period(sender_times, gaps, nominal)
    edges = [0, *gaps, len(sender_times)]
    for _ in range(2):  # losses that have not been found yet lengthen the period
        losses = {}
        for start, stop in pairwise(edges):
            for sample, seconds in _short_losses(sender_times[start:stop], period, shortest).items():
                losses[start + sample] = seconds
        period = _fit_period(stream.timestamps, sorted([*gaps, *losses]), nominal)
    # A timestamp is never early, so where they jitter, the earliest on either side tell how long a gap is.
    has_jitter = not np.array_equal(stream.timestamps, signal.timestamps)
    width = _settling_samples(period) if has_jitter else 1
    for start, gap, stop in zip(edges, gaps, edges[2:], strict=False):
        delay_before = _delays(stream.timestamps, period, max(gap - width, start), gap).min()
        delay_after = _delays(stream.timestamps, period, gap, min(gap + width, stop)).min()
        losses[gap] = float(delay_after - delay_before)
    return losses, period


def _never_falling(timestamps: np.ndarray) -> np.ndarray:
    """The running maximum of ``timestamps``, which is no copy if they never fall."""
    return np.maximum.accumulate(timestamps) if len(steps_back(timestamps)) else timestamps


def _gaps(info: StreamInfo, timestamps: np.ndarray) -> list[int]:
    is_long = np.diff(timestamps) > longest_step(info.kind, info.sfreq)
    return list((np.flatnonzero(is_long) + 1).tolist())


def _long_pauses(all_timestamps: Sequence[np.ndarray], all_gaps: Sequence[list[int]]) -> np.ndarray:
    """The start and end of each time of over ``LONGEST_PAUSE`` in which no signal has a sample: (n_pauses, 2)."""
    stretches = []
    for timestamps, gaps in zip(all_timestamps, all_gaps, strict=True):
        stretches += [(stretch[0], stretch[-1]) for stretch in np.split(timestamps, gaps)]
    starts, ends = np.array(sorted(stretches)).T
    pauses = np.column_stack((np.maximum.accumulate(ends)[:-1], starts[1:]))
    return pauses[pauses[:, 1] - pauses[:, 0] > LONGEST_PAUSE]


def _row_steps(
    signal: SmoothedSignal, timestamps: np.ndarray, gaps: list[int], cuts: np.ndarray, origin: float
) -> tuple[np.ndarray, float]:
    """The number of rows from each sample's predecessor to it, and the measured seconds per sample.

    The first sample's step is its row on a grid that begins at ``origin``.
    """
    losses, period = _losses_and_period(signal, gaps)
    for gap in gaps:
        before, after = _without_cuts(cuts, timestamps[gap - 1 : gap + 1])
        remaining = after - before
        holds_a_cut = remaining < timestamps[gap] - timestamps[gap - 1] - LONGEST_PAUSE / 2
        if holds_a_cut:
            losses[gap] = remaining - period
    steps = np.ones(len(timestamps))
    steps[0] = round((_without_cuts(cuts, timestamps[:1])[0] - origin) / period)
    steps[list(losses)] += np.rint(np.array(list(losses.values())) / period).clip(0)
    return steps, period


def _grid_rate(info: StreamInfo, measured: float, last_row: int, is_first: bool, notes: list[str]) -> float:
    """The declared rate where that is close enough, or else the ``measured`` one, with a note."""
    error = abs(info.sfreq / measured - 1)
    allowed_rows = max(0.5, 0.02 * measured)  # of error by the end: half a sample, or 20 ms
    if error * last_row < allowed_rows or (is_first and error < _RATE_TOLERANCE):
        return info.sfreq
    notes.append(f"'{info.name}' is given its measured rate, {measured:.7g} Hz, for {info.sfreq:.7g} Hz.")
    return measured


def lay_out(signals: Sequence[SmoothedSignal], notes: list[str]) -> list[Grid]:
    """Make a grid for each signal. All begin at one moment, and count the seconds of the first signal's clock."""
    infos = [signal.stream.info for signal in signals]
    all_timestamps = [_never_falling(signal.timestamps) for signal in signals]
    all_gaps = [_gaps(info, timestamps) for info, timestamps in zip(infos, all_timestamps, strict=True)]
    cuts = _long_pauses(all_timestamps, all_gaps)
    origin = min(timestamps[0] for timestamps in all_timestamps)
    grid_second = 1.0  # one second of the recording's clock, in the first grid's seconds
    grids: list[Grid] = []
    for signal, info, timestamps, gaps in zip(signals, infos, all_timestamps, all_gaps, strict=True):
        steps, period = _row_steps(signal, timestamps, gaps, cuts, origin)
        n_filler_rows = steps.sum() - len(steps)
        if 8 * info.n_channels * n_filler_rows > 2 * MAX_BYTES:
            raise SourceError(f"Stream '{info.name}' is too long once its dropouts are filled. Split it into runs.")
        # A break or a gap that gets no rows of its own would not show, so it is marked as a join.
        joins = {sample for sample in (*signal.stream.breaks, *gaps) if 0 < sample < len(steps) and steps[sample] == 1}
        rows = np.cumsum(steps, out=steps).astype(np.int64)
        is_first = not grids
        sfreq = _grid_rate(info, grid_second / period, rows[-1], is_first, notes)
        if is_first:
            grid_second = sfreq * period
        grids.append(Grid(sfreq, rows, timestamps, sorted(joins), cuts))
        _note_flaws(info.name, grids[-1], notes)
    if len(cuts):
        notes.append(f"Clock resets and pauses of over {LONGEST_PAUSE:.0f} s are closed up: {len(cuts)}.")
    for info, grid in zip(infos[1:], grids[1:], strict=True):
        _note_misalignment(info.name, grid, grids[0], notes)
    return grids


def _note_flaws(name: str, grid: Grid, notes: list[str]) -> None:
    dropouts = [event.duration for event in grid.flaws() if event.label == DROPOUT]
    if dropouts:
        notes.append(
            f"Dropouts in '{name}' are bridged by straight lines and marked {DROPOUT}: "
            f"{len(dropouts)}, of {sum(dropouts):.3g} s in all."
        )
    if grid.joins:
        notes.append(f"Breaks in '{name}' are marked {JOIN}: {len(grid.joins)}.")
    if grid.rows[0]:
        notes.append(
            f"'{name}' begins {grid.rows[0] / grid.sfreq:.3g} s after the other signal; "
            f"its first value fills that time, which is marked {PADDING}."
        )


def _note_misalignment(name: str, grid: Grid, first: Grid, notes: list[str]) -> None:
    shared = grid.timestamps[(grid.timestamps >= first.timestamps[0]) & (grid.timestamps <= first.timestamps[-1])]
    if not len(shared):
        notes.append(f"'{name}' shares no moment with the other signal. Their clocks may differ; see 'bci align'.")
        return
    apart = np.abs(grid.seconds(shared) - first.seconds(shared)).max()
    if apart > 1.5 / min(grid.sfreq, first.sfreq):
        notes.append(
            f"The stamps are uneven, so the time of '{name}' strays up to {apart:.2g} s from the other signal's. "
            "Each has its events on its own samples."
        )
