"""An fNIRS front end that carries on without the pairs that fail, and names them.

A pair is left out of every hop whose window or baseline holds one of its faults, and is estimated from the others.
Whenever the pairs that are left out change, the windows are worked out again from the recent haemoglobin. A window and
its baseline are therefore always made in the same way, and what a pair did just before it failed is gone from both.
An estimate can mislead, so the scores are tempered by how much the classifier relies on the pairs that are left out.

A front end's phases are watched and left out in the same way, each by itself. They follow the pairs in every array.
"""

import math
import re
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from decoders.core.hops import ABSENT, BAD_PAIRS, NO_LIGHT, HopCounter, Hops
from decoders.core.linear import MOST_MISSING, LinearClassifier
from decoders.fnirs.estimate import PairEstimate
from decoders.fnirs.features import FeatureWindows, FnirsFrontEnd
from decoders.fnirs.haemoglobin import Haemoglobin
from decoders.fnirs.light import FAULT_NAMES, NOISY, LightMonitor, Screened
from decoders.fnirs.mixing import AuxFilter
from decoders.fnirs.phase.fallback import PhaseFallback
from decoders.fnirs.phase.front import PhaseFrontEnd, PhaseInput, PhaseWindows
from decoders.kernels.jit import kernel
from decoders.model import Branch

_DROPPED = -1
_ABSENT = -2
_WITH_PAIR = -3
_REASONS = FAULT_NAMES | {_DROPPED: "dropped", _ABSENT: "absent"}
_SCALP_RELIANCE = 0.3  # on the short pairs, as a share of that on the long pairs which they serve
_MEASURE = re.compile(r" (\d+( [a-z]+)?|hb[or])$")  # what follows the pair in a channel's name


def _n_optical(front: FnirsFrontEnd) -> int:
    """The number of its first channels, which are the pairs' own."""
    return len(front.unmix) * front.unmix.shape[2]


def _pair_names(branch: Branch, front: FnirsFrontEnd) -> list[str]:
    optical = branch.channels[: _n_optical(front)]
    return [_MEASURE.sub("", name) for name in optical[:: front.unmix.shape[2]]]


def _is_too_few(front: FnirsFrontEnd, lost: np.ndarray) -> bool:
    """Whether too little is left to decode without the pairs in the mask ``lost``."""
    return bool(lost[: front.n_long].sum() > MOST_MISSING * front.n_long)


def _reliance(front: FnirsFrontEnd, classifier: LinearClassifier) -> np.ndarray:
    """Each pair's share (n_pairs,) of the classifier's squared weights. The long pairs' shares sum to 1.

    The shares of any phases follow.
    """
    n_long = front.n_long
    squares = (classifier.coef**2).reshape(-1, len(front.shorts)).sum(axis=0)
    if front.mixing:
        squares = squares @ (front.mixing.weights[:, :, :n_long] ** 2).sum(axis=0)
    shares = np.zeros(len(front.unmix))
    shares[:n_long] = squares / max(squares.sum(), 1e-300)
    if front.mixing:
        shares[n_long:] = _SCALP_RELIANCE / max(len(shares) - n_long, 1)
    for long, short in enumerate(front.shorts):
        if short >= 0:
            shares[short] += _SCALP_RELIANCE * shares[long]
    if isinstance(front, PhaseFrontEnd):
        return np.concatenate((shares, shares[list(front.phases.pairs)] * front.phases.reliance))
    return shares


def can_do_without(branch: Branch, absent: Collection[str]) -> bool:
    """Whether enough of an fNIRS branch's pairs are left on a cap that lacks the channels ``absent``."""
    front = branch.front
    if not isinstance(front, FnirsFrontEnd):
        return False
    optical = branch.channels[: _n_optical(front)]
    is_absent = np.array([name in absent for name in optical]).reshape(len(front.unmix), -1)
    return not _is_too_few(front, np.asarray(is_absent.any(axis=1)))


def start_guarded(branch: Branch, columns: np.ndarray) -> "GuardedFnirs":
    """Start a branch's fNIRS front end on a stream. ``columns`` (n_channels,) are ``ABSENT`` where it lacks one."""
    assert isinstance(branch.front, FnirsFrontEnd)
    return GuardedFnirs(branch.front, branch.linear_classifier, _pair_names(branch, branch.front), columns)


class _Filtered(NamedTuple):
    """Consecutive samples of all that the windows are made of."""

    values: np.ndarray  # (n_samples, 2, n_pairs) HbO and HbR
    restarts: np.ndarray
    aux: np.ndarray  # (n_samples, n_aux)
    aux_usable: np.ndarray
    timestamps: np.ndarray

    def part(self, start: int, stop: int | None) -> "_Filtered":
        return _Filtered(*[series[start:stop] for series in self])


class _History:
    """The latest ``n_kept`` filtered samples."""

    def __init__(self, n_kept: int) -> None:
        self._n_kept = n_kept
        self._parts: deque[_Filtered] = deque()
        self._n_samples = 0

    def add(self, part: _Filtered) -> None:
        if not len(part.timestamps):
            return
        self._parts.append(part)
        self._n_samples += len(part.timestamps)
        while self._n_samples - len(self._parts[0].timestamps) >= self._n_kept:
            self._n_samples -= len(self._parts.popleft().timestamps)

    def joined(self) -> _Filtered:
        whole = _Filtered(*[np.concatenate(series) for series in zip(*self._parts, strict=True)])
        return whole.part(-self._n_kept, None)


class GuardedFnirs:
    """An fNIRS front end at work on one stream. While all pairs work, its hops are those of ``front.start``.

    Args:
        front: The front end.
        classifier: The classifier that scores its features.
        names: Its pairs' names.
        columns: The stream's column for each of its channels, or ``ABSENT``.
    """

    def __init__(
        self, front: FnirsFrontEnd, classifier: LinearClassifier, names: Sequence[str], columns: np.ndarray
    ) -> None:
        self.changes: deque[tuple[int, dict[str, str]]] = deque()
        self._front = front
        self._classifier = classifier
        self._reliance = _reliance(front, classifier)
        self._names = list(names)
        self._n_pairs = n_pairs = len(names)
        optical, phase_columns, self._aux_columns = np.split(columns, [_n_optical(front), len(columns) - front.n_aux])
        optical = optical.reshape(n_pairs, -1)
        self._is_absent = (optical == ABSENT).any(axis=1)
        self._lacks_pairs = bool(self._is_absent.any())
        self._columns = np.maximum(optical, 0)
        self._counter = HopCounter(np.maximum(columns, 0), front.n_channels, front.hop, front.n_features)
        self._monitor = LightMonitor(front.unmix, front.n_wavelengths, front.raw_light, front.sfreq, front.usual_light)
        self._haemoglobin = front.haemoglobin_stream(np.arange(optical.size).reshape(optical.shape))
        self._aux_filter = AuxFilter(front.n_aux, front.sos)
        self._phases = PhaseInput(front, phase_columns) if isinstance(front, PhaseFrontEnd) else None
        if self._phases:
            self._names += [f"{names[pair]} phase" for pair in self._phases.pairs]
        n_watched = len(self._names)

        n_summaries = front.lag_hops + front.baseline_hops
        n_delay_hops = -(-front.mixing.n_delayed // front.hop) if front.mixing else 0
        self._history = _History((n_summaries + n_delay_hops) * front.hop)
        self._n_samples = 0
        self._was_faulty = np.zeros((n_summaries, n_watched), bool)  # a ring of hops
        self._latest_faults = np.zeros(n_watched, np.int8)
        self._imposed = np.zeros(n_watched, np.int8)  # the reasons that no sample can change
        self.drop(())
        self._reasons = np.zeros(n_watched, np.int8)  # at the newest hop
        self._leave_out(self._reasons != 0)

    def drop(self, names: Collection[str]) -> None:
        """Leave out these pairs from the next hop on, in place of those dropped before. They are still watched."""
        self._imposed[:] = [_DROPPED if name in names else 0 for name in self._names]
        self._imposed[: self._n_pairs][self._is_absent] = _ABSENT
        if self._phases:
            self._imposed[self._n_pairs :][self._phases.is_absent] = _ABSENT

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns), and return the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        timestamps = np.array(timestamps, np.float64)  # the history outlives the caller's buffer
        values = np.ascontiguousarray(samples[:, self._columns], np.float64)
        if self._lacks_pairs:
            values[:, self._is_absent] = np.nan
        screened = self._monitor.process(values, timestamps)
        start = 0
        remaining = hops
        for stop, lost in screened.losses:
            n_hops = self._take(screened, samples, timestamps, slice(start, stop), remaining)
            self._haemoglobin.forget(lost)
            if self._phases:
                self._phases.forget(lost)
            self._was_faulty[:, np.flatnonzero(lost)] = True
            remaining = remaining.part(n_hops, None)
            start = stop
        self._take(screened, samples, timestamps, slice(start, None), remaining)
        return hops

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs. It is no less work than ``process``."""
        self.process(samples, timestamps)

    def interrupt(self) -> None:
        """Treat the next sample as coming after a gap."""
        self._monitor.interrupt()
        self._haemoglobin.interrupt()

    def _take(self, screened: Screened, samples: np.ndarray, timestamps: np.ndarray, part: slice, hops: Hops) -> int:
        """Filter a ``part`` of a chunk within which no pair goes out. Returns how many of ``hops`` it filled in."""
        front = self._front
        timestamps = timestamps[part]
        hb = self._haemoglobin.process(screened.values[part].reshape(-1, self._columns.size), timestamps)
        aux, aux_usable = self._aux_filter.process(samples[part, self._aux_columns], hb.restarts)
        values = hb.values
        usable = hb.usable
        faults = screened.faults[part]
        if self._phases:
            in_use = hb._replace(usable=usable & (self._imposed[: self._n_pairs] == 0))
            values, phase_faults = self._phases.process(samples[part], in_use)
            usable = np.hstack((usable, phase_faults == 0))
            faults = np.hstack((faults, phase_faults))
        filtered = _Filtered(values, hb.restarts, aux, aux_usable, timestamps)

        first_hop, n_pending = divmod(self._n_samples, front.hop)
        reasons = np.empty(((n_pending + len(timestamps)) // front.hop, len(self._names)), np.int8)
        _reasons_by_hop(
            faults,
            usable,
            self._imposed,
            self._n_samples,
            front.hop,
            front.window_hops,
            front.lag_hops,
            self._was_faulty,
            self._latest_faults,
            reasons,
        )
        self._n_samples += len(timestamps)
        if self._phases:  # a pair that is out takes its phase with it, and only the pair is named
            reasons[:, self._n_pairs :][reasons[:, self._phases.pairs] != 0] = _WITH_PAIR

        start = 0
        next_row = 0
        remaining = filtered
        for row in self._rows_that_change(reasons):
            stop = (row + 1) * front.hop - n_pending
            self._advance(filtered.part(start, stop), hops.part(next_row, row + 1))
            self._change(reasons[row], first_hop + row, hops.part(row, row + 1))
            remaining = filtered.part(stop, None)
            start = stop
            next_row = row + 1
        self._advance(remaining, hops.part(next_row, len(reasons)))
        return len(reasons)

    def _rows_that_change(self, reasons: np.ndarray) -> list[int]:
        if reasons.tobytes() == self._reasons.tobytes() * len(reasons):  # the quickest test, for the usual case
            return []
        before = np.vstack((self._reasons, reasons[:-1]))
        return [int(row) for row in np.flatnonzero((reasons != before).any(axis=1))]

    def _advance(self, filtered: _Filtered, hops: Hops) -> None:
        self._history.add(filtered)
        self._add_to_windows(filtered, hops)

    def _add_to_windows(self, filtered: _Filtered, hops: Hops) -> None:
        usable = np.ones((len(filtered.timestamps), len(self._names)), bool)
        if self._fallback:
            usable[:, self._n_pairs :] = ~self._fallback.unused
        hb = Haemoglobin(self._estimate.apply(filtered.values), usable, filtered.restarts)
        self._windows.process(hb, filtered.aux, filtered.aux_usable, filtered.timestamps, hops)
        if self._fallback:
            self._fallback.apply(hops)
        if self._flag:
            hops.flags[:] |= self._flag
            hops.features[:] = self._classifier.tempered(hops.features, self._trust)

    def _leave_out(self, lost: np.ndarray) -> None:
        """Start empty windows, in which the pairs in the mask ``lost`` are estimated."""
        front = self._front
        lost_pairs, lost_phases = np.split(lost, [self._n_pairs])
        self._estimate = PairEstimate(lost_pairs, front.covariance, np.arange(self._n_pairs) >= front.n_long)
        self._windows = PhaseWindows(front) if isinstance(front, PhaseFrontEnd) else FeatureWindows(front)
        self._fallback = None
        if isinstance(front, PhaseFrontEnd) and lost_phases.any():
            self._fallback = PhaseFallback(front, self._classifier, lost_phases)
        self._trust = 1 / (1 + math.sqrt(self._reliance[lost].sum()))
        self._flag = 0
        if lost.any():
            self._flag = NO_LIGHT if _is_too_few(front, lost) else BAD_PAIRS

    def _change(self, reasons: np.ndarray, number: int, hop: Hops) -> None:
        """Announce the ``reasons`` (n_pairs,) of the newest ``hop``, and work it out again if other pairs are out."""
        lost = reasons != 0
        named = np.flatnonzero(lost & (reasons != _WITH_PAIR)).tolist()
        self.changes.append((number, {self._names[p]: _REASONS[reasons[p]] for p in named}))
        is_same = np.array_equal(lost, self._reasons != 0)
        self._reasons = reasons
        if is_same:
            return
        self._leave_out(lost)
        past = self._history.joined()
        n_hops = len(past.timestamps) // self._front.hop
        again = Hops(np.empty((n_hops, self._front.n_features)), np.empty(n_hops), np.empty(n_hops, np.int64))
        self._add_to_windows(past, again)
        hop.features[0] = again.features[-1]
        hop.flags[0] = again.flags[-1]


@kernel
def _reasons_by_hop(
    faults: np.ndarray,
    usable: np.ndarray,
    imposed: np.ndarray,
    n_before: int,
    hop: int,
    window_hops: int,
    lag_hops: int,
    was_faulty: np.ndarray,
    latest_faults: np.ndarray,
    reasons: np.ndarray,
) -> None:
    """Write why each pair is left out of each hop into ``reasons`` (n_hops, n_pairs), or 0.

    A sample that is not ``usable`` and has none of the ``faults`` has a jumping phase, or motion that does not end.
    """
    n_summaries, n_pairs = was_faulty.shape
    row = 0
    for i in range(len(faults)):
        number, n_collected = divmod(n_before + i, hop)
        slot = number % n_summaries
        for p in range(n_pairs):
            if n_collected == 0:
                was_faulty[slot, p] = False
            if faults[i, p] or not usable[i, p]:
                was_faulty[slot, p] = True
                latest_faults[p] = faults[i, p] if faults[i, p] else NOISY
        if n_collected < hop - 1:
            continue
        for p in range(n_pairs):
            reasons[row, p] = imposed[p]
        for age in range(n_summaries):
            if window_hops <= age < lag_hops:
                continue
            earlier = (slot - age) % n_summaries
            for p in range(n_pairs):
                if was_faulty[earlier, p] and not imposed[p]:
                    reasons[row, p] = latest_faults[p]
        row += 1
