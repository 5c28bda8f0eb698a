"""An EEG front end behind its guard."""

from collections import deque
from collections.abc import Callable, Collection

import numpy as np

from decoders.core.hops import ABSENT, BAD_CHANNELS, TOO_FEW_CHANNELS, EpochExtractor, Hops, join_hops
from decoders.eeg.guard.covariance import MAX_CHANNELS, CapCovariance, most_estimated
from decoders.eeg.guard.regression import CapModel
from decoders.eeg.guard.repair import Repair
from decoders.eeg.guard.roster import Roster
from decoders.eeg.guard.watch import Watch
from decoders.eeg.riemann.front import TangentExtractor, TangentFrontEnd
from decoders.model import Branch

Forward = Callable[[np.ndarray, np.ndarray], Hops | None]


def cap_covariance_of(branch: Branch) -> CapCovariance | None:
    """A branch's covariance. A Riemannian one from before model format 4 has it up to a scale, in its front end."""
    front = branch.front
    if branch.cap_covariance or not isinstance(front, TangentFrontEnd) or front.n_channels > MAX_CHANNELS:
        return branch.cap_covariance
    values, vectors = np.linalg.eigh(front.covariance)
    matrix = (vectors * np.maximum(values, 0)) @ vectors.T
    first_view = front.filters[: front.sizes[0]]
    projected_power = np.trace(first_view @ matrix @ first_view.T)
    if not 1e-6 < projected_power < 1e6:
        return None
    matrix *= np.trace(front.reference[0, -1]) / projected_power
    return CapCovariance(
        sos=front.sos[-1], matrix=(matrix + matrix.T) / 2, low_powers=np.diag(matrix) / 4, is_pooled=front.trust == 0
    )


def most_lost(branch: Branch) -> int:
    """How many of its channels a branch can do without."""
    return most_estimated(len(branch.channels)) if cap_covariance_of(branch) else 0


class Guard:
    """Checks each hop before the front end gets it, and repairs it if need be. Clean samples pass unchanged.

    ``picks`` (n_channels,) are the stream's columns of the branch's channels, or ``ABSENT``.
    """

    def __init__(self, branch: Branch, picks: np.ndarray) -> None:
        front = branch.front
        absent = np.flatnonzero(picks == ABSENT)
        self._n_columns = int(picks.max()) + 1
        columns = picks.copy()
        columns[absent] = self._n_columns + np.arange(len(absent))
        self._front = front
        self._names = branch.channels
        self.extractor = front.start(columns)

        cap = cap_covariance_of(branch)
        self._model = CapModel(cap.matrix, branch.n_extras, is_pooled=cap.is_pooled) if cap else None
        self._watch = Watch(cap, np.maximum(picks, 0), front.sfreq, front.hop)
        self._roster = Roster(self._watch, self._model, absent.tolist(), most_estimated(len(picks)) if cap else 0)
        self._repair = Repair(columns, self._watch.sos, front.sfreq, front.hop * front.window_hops)
        if self._model:
            self._watch.use(self._model.without(np.zeros(len(picks), bool)))
        if len(absent):
            self._watch.stop_at_next_hop()

        self.changes: deque[tuple[int, dict[str, str]]] = deque()
        self.has_altered = False  # whether the hops so far are any other than those of `extractor` alone
        self._left_out: dict[str, str] = {}
        self._withheld: list[tuple[np.ndarray, np.ndarray]] = []  # samples and timestamps of the hop under way
        self._n_pending = 0  # samples of that hop
        self._n_handed_on = 0  # samples
        self._flags = 0  # of the hops since the last review
        self._lingering: dict[int, int] = {}  # flags that have ended, each with the first hop that is free of it
        # A repair must not have to wait for the compiler.
        self._no_hops = self.extractor.process(self._repair.apply(np.empty((0, self._n_columns))), np.empty(0))
        self._no_samples = np.empty((0, int(columns.max()) + 1), np.float32)
        self.warm_up()

    def drop(self, names: Collection[str]) -> None:
        """Leave out these channels from the next hop on, in place of those dropped before."""
        dropped = [channel for channel, name in enumerate(self._names) if name in names]
        if dropped != self._roster.dropped:
            self._roster.dropped = dropped
            self._watch.stop_at_next_hop()

    def interrupt(self) -> None:
        """Note that the next sample does not carry on from the last one."""
        if self._withheld:
            self._hand_on(*self._withheld.pop(), self.extractor.pass_over)
        self._watch.interrupt()
        self.extractor.interrupt()

    def epoch(self, onset: float, n_hops: int) -> Hops | None:
        """The epoch of the marker at ``onset``, from a front end that locks epochs to markers."""
        assert isinstance(self.extractor, EpochExtractor)
        return self.extractor.epoch(onset, n_hops)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns) in µV, and return the hops that they complete."""
        parts = self._take(samples, timestamps, self.extractor.process)
        if len(parts) == 1:
            return parts[0]
        return join_hops(parts) if parts else self._no_hops

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose hops nobody needs."""
        self._take(samples, timestamps, self.extractor.pass_over)

    def warm_up(self) -> Hops:
        """Go through a hop's code without taking samples, to fill the processor's caches. Its rows mean nothing."""
        no_samples = self._no_samples
        self._take(no_samples, np.empty(0), self.extractor.process)
        if isinstance(self.extractor, TangentExtractor):
            self.extractor.process(no_samples, np.empty(0))
            return self.extractor.warm_up()
        return self.extractor.process(no_samples, np.empty(0))

    def _take(self, samples: np.ndarray, timestamps: np.ndarray, forward: Forward) -> list[Hops]:
        """Watch the samples, and ``forward`` their whole hops, in stretches within which no channel's role changes."""
        n_samples = len(timestamps)
        if samples.ndim != 2 or len(samples) != n_samples or samples.shape[1] < self._n_columns:
            raise ValueError(f"samples must have shape ({n_samples}, {self._n_columns} or more), got {samples.shape}")
        parts = []
        start = 0
        last = self._watch.scan(samples, timestamps, 0)
        while last >= 0:
            hop_start = max(last + 1 - self._front.hop, 0)
            if hop_start > start:
                parts += self._hand_on(samples[start:hop_start], timestamps[start:hop_start], forward)
                start = hop_start
            self._review(self._withheld[0][0][0] if self._withheld else samples[start])
            last = self._watch.scan(samples, timestamps, last + 1)
        self._n_pending = (self._n_pending + n_samples) % self._front.hop
        stop = max(n_samples - self._n_pending, 0)
        if stop > start:
            parts += self._hand_on(samples[start:stop], timestamps[start:stop], forward)
        if stop < n_samples:
            self._withheld.append((samples[stop:].copy(), timestamps[stop:].copy()))
        return parts

    def _hand_on(self, samples: np.ndarray, timestamps: np.ndarray, forward: Forward) -> list[Hops]:
        """Give the front end the withheld samples and then these, and flag the hops that it gives, if any."""
        if self._withheld:
            samples = np.concatenate([*(part for part, _ in self._withheld), samples])
            timestamps = np.concatenate([*(part for _, part in self._withheld), timestamps])
            self._withheld.clear()
        if not self._repair.is_idle:
            samples = self._repair.apply(samples)
        hops = forward(samples, timestamps)
        first_hop = self._n_handed_on // self._front.hop
        self._n_handed_on += len(timestamps)
        if hops is None:
            return []
        if self._flags:
            hops.flags[:] |= self._flags
        for flag, stop in self._lingering.items():
            if stop > first_hop:
                hops.flags[: stop - first_hop] |= flag
        return [hops]

    def _review(self, next_sample: np.ndarray) -> None:
        """Change the roles as the newest hop calls for. ``next_sample`` is its first that the front end lacks."""
        roster = self._roster
        estimated_before = set(roster.estimated)
        was_overwhelmed = roster.is_overwhelmed
        roster.review()
        has_recovered = was_overwhelmed and not roster.is_overwhelmed
        if self._model and (set(roster.estimated) != estimated_before or (has_recovered and roster.estimated)):
            is_out = roster.mask(roster.estimated)
            regression = self._model.without(is_out)
            self._watch.use(regression)
            self._repair.switch(is_out, regression, self._watch.lasting_level, self._watch.values_before, next_sample)
        self._update_flags()
        reasons = roster.estimated | roster.failing
        left_out = {self._names[channel]: reasons[channel] for channel in sorted(reasons)}
        if left_out or self._flags:
            self.has_altered = True
        if left_out != self._left_out:
            self._left_out = left_out
            self.changes.append((self._watch.n_hops - 1, left_out))

    def _update_flags(self) -> None:
        roster = self._roster
        flags = 0
        if roster.is_overwhelmed and (self._model or roster.dropped):  # or else the front end flags the fault itself
            flags = TOO_FEW_CHANNELS
        elif roster.estimated:
            flags = BAD_CHANNELS
        if self._flags and flags != self._flags:
            last_hop_concerned = self._watch.n_hops - 2
            self._lingering[self._flags] = last_hop_concerned + self._front.window_hops
        self._flags = flags
