"""Deciding which electrodes are left out, and when they are taken back."""

import numpy as np

from decoders.core.hops import FLAG_NAMES, FLAT, NON_FINITE
from decoders.eeg.guard.regression import CapModel
from decoders.eeg.guard.watch import EXCLUDED, FAULTY, IN_USE, JUMPED, NOISY, SUSPECT, Watch

_NOISY = "noisy"


class Roster:
    """The channels that are left out, by their index in the branch, each with its reason.

    ``estimated`` has those that are estimated from the others. If more than ``most`` would be, the cap
    ``is_overwhelmed``. Then ``failing`` has the further ones, which are only named. They serve no probation, so a brief
    fault of the whole cap costs just the windows that it touches. If the whole stream is flat or non-finite, none is
    named.

    Without a ``model``, only faults that a channel shows by itself are found.
    """

    def __init__(self, watch: Watch, model: CapModel | None, absent: list[int], most: int) -> None:
        self._watch = watch
        self._model = model
        self._most = most
        self._absent = dict.fromkeys(absent, "absent")
        self.dropped: list[int] = []
        self.estimated: dict[int, str] = {}
        self.failing: dict[int, str] = {}
        self.is_overwhelmed = False

    def mask(self, channels: dict[int, str]) -> np.ndarray:
        """Those ``channels`` as booleans (n_channels,)."""
        is_among = np.zeros(len(self._watch.roles), bool)
        is_among[list(channels)] = True
        return is_among

    def review(self) -> None:
        """Bring the roster up to date with the hop at which the watch has stopped."""
        excluded = dict.fromkeys(self.dropped, "dropped") | self._absent
        kept = self._on_probation() | excluded
        failing = self._newly_failing(kept)
        self.is_overwhelmed = len(kept) + len(failing) > self._most
        self.estimated = kept if self.is_overwhelmed else kept | failing
        self.failing = failing if self.is_overwhelmed and not self._is_stream_at_fault() else {}
        roles = self._watch.roles
        roles[:] = IN_USE
        for channel, reason in self.estimated.items():
            roles[channel] = SUSPECT if reason == _NOISY else FAULTY
        roles[list(excluded)] = EXCLUDED
        self._watch.resume(is_overwhelmed=self.is_overwhelmed)

    def _is_stream_at_fault(self) -> bool:
        """Whether all channels are flat or non-finite at once, which is no fault of any electrode."""
        verdicts = self._watch.verdicts
        return bool(((verdicts == FLAT) | (verdicts == NON_FINITE)).all())

    def _plain_fault(self, channel: int) -> str | None:
        """The name of a fault that the channel has shown by itself in this hop."""
        verdict = int(self._watch.verdicts[channel])
        return None if verdict in (0, JUMPED, NOISY) else FLAG_NAMES[verdict]

    def _on_probation(self) -> dict[int, str]:
        """The channels that failed before, and have not been clean for long enough since."""
        has_recovered = self._watch.has_recovered
        waiting = {}
        for channel, reason in self.estimated.items():
            if self._watch.roles[channel] != EXCLUDED and not has_recovered[channel]:
                waiting[channel] = self._plain_fault(channel) or reason
        return waiting

    def _newly_failing(self, kept: dict[int, str]) -> dict[int, str]:
        """The channels, other than the ``kept`` ones, that fail in this hop."""
        watch = self._watch
        failing = {}
        jumped = {}
        for channel in np.flatnonzero((watch.verdicts != 0) & ~self.mask(kept)).tolist():
            if fault := self._plain_fault(channel):
                failing[channel] = fault
            elif watch.verdicts[channel] == JUMPED:
                jumped[channel] = _NOISY
        if self._model is None:
            return failing
        room = self._most - len(kept) - len(failing)
        if len(jumped) <= room:  # a step in most channels is the reference's, and may well cancel
            failing |= jumped
        is_out = self.mask(kept | failing)
        noisy = self._model.noisy(watch.recent, watch.level, is_out)
        if len(noisy) <= 2 * room + 1:
            cleared = self._model.acquitted(noisy, watch.recent, watch.level, is_out)
            noisy = [channel for channel in noisy if channel not in cleared]
        return failing | dict.fromkeys(noisy, _NOISY)
