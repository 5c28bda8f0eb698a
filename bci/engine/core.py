"""The one engine: samples and markers in, decisions out.

It has no clock and no thread. A decision is a function of the samples and markers given before it, however
they were cut into chunks, which is why a replay can repeat a live session exactly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci.engine.aux_join import AUX
from bci.engine.branch_state import BranchState
from bci.engine.decision import Decision
from bci.engine.markers import CueQueue
from bci.engine.revisions import CURRENT, TimingRules
from bci.engine.stream_selection import Inputs
from decoders.core.evidence import Evidence
from decoders.core.fusion import softmax
from decoders.model import Model
from drivers.core.stream import StreamInfo


class _Trial(NamedTuple):
    number: int
    onset: float
    cue: str
    evidence: list[Evidence]  # one per lane


def _by_class(classes: Sequence[str], log_odds: list[float]) -> dict[str, float]:
    return dict(zip(classes, softmax(log_odds), strict=True))


class Engine:
    """Decides at each hop of the leading stream: the EEG, or the fNIRS where there is no EEG."""

    def __init__(
        self,
        model: Model,
        infos: Sequence[StreamInfo],
        inputs: Inputs,
        rules: TimingRules = CURRENT,
        probes: Sequence[str] = (),
    ) -> None:
        """``probes`` are markers that start a trial of no class, which is decided like the others and never scored."""
        self.model, self.probes = model, tuple(probes)
        self.rules = rules
        self.inputs = inputs
        aux = infos[inputs[AUX]] if AUX in inputs else None
        self._lanes = [
            BranchState(b, infos[inputs[b.modality]], rules, aux) for b in model.branches if b.modality in inputs
        ]
        self._joiner = self._lanes[-1].joiner
        self._lane_of = {lane.modality: index for index, lane in enumerate(self._lanes)}
        self.lead = self._lanes[0]
        self.modalities = list(self._lane_of)  # the kinds of signal that are decoded
        self.branch_names = list(self._lane_of)  # the keys of a decision's `modalities`
        # The order to feed in: the leading stream last, so that its decisions have the newest of the others.
        self.roles = sorted(inputs, key=lambda role: (role == self.lead.modality, role != AUX))
        self._cues = CueQueue(
            model.markers | dict.fromkeys(probes, ""),
            model.rest_after,
            {at: infos[at] for at in inputs.values()},
            rules,
        )
        self._trials: list[_Trial] = []
        self._n_trials = 0
        self._patience = max(lane.branch.span.last + lane.stale_after for lane in self._lanes)
        self._silent_until = -math.inf
        self._seen = dict.fromkeys(inputs, 0)
        self._stopped = [False] * len(self._lanes)

    @property
    def n_lacking(self) -> int:
        """Samples of the leading stream until its next hop."""
        hop = self.lead.branch.front.hop
        return hop - self._seen[self.lead.modality] % hop

    def feed(
        self, role: str, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int] = ()
    ) -> list[Decision]:
        """Take the next ``samples`` (n_samples, n_channels) of the stream in ``role``.

        Those at the indices ``breaks`` do not carry on from the ones before.
        """
        if role == AUX or (role == "fnirs" and self._joiner):
            if not (joined := self._join(role, samples, timestamps, breaks)):
                return []
            role, (samples, timestamps, breaks) = "fnirs", joined
        if not breaks:
            return self._take(role, samples, timestamps)
        decisions, start = [], 0
        for at in breaks:
            decisions += self._take(role, samples[start:at], timestamps[start:at])
            if self._seen[role]:
                self._lanes[self._lane_of[role]].extractor.interrupt()
            start = at
        return decisions + self._take(role, samples[start:], timestamps[start:])

    def _take(self, role: str, samples: np.ndarray, timestamps: np.ndarray) -> list[Decision]:
        decisions: list[Decision] = []
        total = self._seen[role] + len(timestamps)
        index = self._lane_of.get(role)
        if index is None:
            self._cues.add(samples[:, 0], timestamps.tolist(), self.inputs[role])
        else:
            lane = self._lanes[index]
            for hop in lane.score(samples, timestamps):
                if not lane.history or hop[0] < lane.history[-1][0] - lane.gap:
                    self._restart(index)
                hop = lane.add(hop)
                for trial in self._trials:
                    trial.evidence[index].add(*hop)
                if index == 0:
                    self._seen[role] = lane.n_hops * lane.branch.front.hop
                    decisions += self._decide(hop[0], "hop")
        self._seen[role] = total
        return decisions

    def _join(
        self, role: str, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray, Sequence[int]] | None:
        """An fNIRS sample counts as seen once its auxiliary one has come too."""
        self._seen[AUX] += len(timestamps) if role == AUX else 0
        if self._joiner is None:
            return None
        if role == AUX:
            self._joiner.add_aux(samples, timestamps)
        else:
            self._joiner.add_light(samples, timestamps, breaks)
        return self._joiner.take()

    def silence(self, time: float) -> list[Decision]:
        """Decide although the leading stream has stopped. What it sends late will count as stale."""
        self._silent_until = time
        return self._decide(time, "silence")

    def end(self, time: float) -> list[Decision]:
        """Close the trials that are still open."""
        return self._decide(time, "end")

    def _restart(self, index: int) -> None:
        """A stream begins, or its clock has jumped back: times from before mean nothing now."""
        lane = self._lanes[index]
        if index == 0:
            self._silent_until = -math.inf
        if lane.history:
            self._open_trials(math.inf)
            for trial in self._trials:
                for evidence in trial.evidence if index == 0 else trial.evidence[index : index + 1]:
                    evidence.void()
            lane.history.clear()

    def _open_trials(self, time: float) -> None:
        for onset, cue in self._cues.due(time):
            evidence = [lane.evidence_since(onset) for lane in self._lanes]
            self._trials.append(_Trial(self._n_trials, onset, cue, evidence))
            self._n_trials += 1

    def _decide(self, time: float, cause: str) -> list[Decision]:
        """One decision on the newest trial (or on none), after the final ones of any that end now."""
        if (waiting := self._cues.waiting) and waiting[0][0] <= time:
            self._open_trials(time)
        if self.rules.watches_streams:
            self._stopped[0] = cause == "silence"
            for index in range(1, len(self._lanes)):
                self._stopped[index] = self._lanes[index].has_stopped(max(time, self._silent_until))
        if not self._trials:
            return [] if cause == "end" else [self._fuse(time, cause, None, False)]
        decisions, still_open = [], []
        for trial in self._trials:
            final = cause == "end" or time > trial.onset + self._patience
            for evidence in trial.evidence:
                if not evidence.complete:
                    break
            else:
                final = True
            if final or self.model.stop_at or trial is self._trials[-1]:
                decision = self._fuse(time, cause, trial, final)
                if not final and self._is_enough(decision):
                    final = decision.final = decision.early = True
                if final or trial is self._trials[-1]:
                    decisions.append(decision)
            if not final:
                still_open.append(trial)
            elif trial.cue:
                for lane, evidence in zip(self._lanes, trial.evidence, strict=True):
                    lane.learn(trial.onset, evidence, self.model.classes.index(trial.cue))
        self._trials = still_open
        return decisions

    def _is_enough(self, decision: Decision) -> bool:
        """A question's window always runs to its end."""
        least = self.model.stop_at
        return least is not None and decision.cue is not None and max(decision.probabilities.values()) >= least

    def _fuse(self, time: float, cause: str, trial: _Trial | None, final: bool) -> Decision:
        classes, now = self.model.classes, self._silent_until if self._silent_until > time else time
        flags: list[str] = []
        modalities, spoken, fused = {}, [], None
        for index, lane in enumerate(self._lanes):
            evidence = trial.evidence[index] if trial else None
            if (log_odds := lane.log_odds(now, evidence, final, self._stopped[index], flags)) is not None:
                modalities[lane.modality] = fused = _by_class(classes, log_odds)
                spoken.append(log_odds)
        if fused is None:
            fused = _by_class(classes, [0.0] * len(classes))
        elif len(spoken) == 1:  # a single modality's probabilities are the fused ones already
            fused = fused.copy()
        else:
            first, second = (lane.branch.weight for lane in self._lanes)
            fused = _by_class(classes, [first * a + second * b for a, b in zip(*spoken, strict=True)])
        label, top = None, 0.0
        for name, probability in fused.items():
            if probability >= top:
                label, top = name if probability > top else None, probability
        return Decision(
            time=time,
            label=label,
            probabilities=fused,
            modalities=modalities,
            flags=tuple(flags),
            trial=trial.number if trial else None,
            onset=trial.onset if trial else None,
            cue=(trial.cue or None) if trial else None,
            final=final,
            seen=self._seen.copy(),
            cause=cause,
        )
