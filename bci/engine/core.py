"""The one engine: samples and markers in, decisions out.

It has no clock and no thread. A decision is a function of the samples and markers given before it, however
they were cut into chunks, which is why a replay can repeat a live session.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bci.engine.aux_join import AUX, AuxJoiner, JoinedSamples, aux_columns
from bci.engine.branch_state import BranchState, LockedBranchState, ScoredHop
from bci.engine.decision import Decision
from bci.engine.markers import CueQueue
from bci.engine.revisions import CURRENT, TimingRules
from bci.engine.stream_selection import Inputs, as_in_branch, aux_names, picks_for
from bci.errors import InputError
from decoders.core.evidence import Evidence
from decoders.core.fusion import softmax
from decoders.model import Branch, Model
from drivers.core.stream import StreamInfo


class _Trial(NamedTuple):
    """A trial that has begun and has no final decision yet."""

    number: int
    onset: float
    cue: str  # empty for a probe
    evidence: list[Evidence]  # one per branch


def _by_class(classes: Sequence[str], log_odds: list[float]) -> dict[str, float]:
    return dict(zip(classes, softmax(log_odds), strict=True))


def _most_probable(probabilities: dict[str, float]) -> str | None:
    """The class that is more probable than every other, if there is one."""
    label = None
    highest = 0.0
    for name, probability in probabilities.items():
        if probability > highest:
            label = name
            highest = probability
        elif probability == highest:
            label = None
    return label


def _is_certain_enough(decision: Decision, stop_at: float) -> bool:
    """Whether a cued trial is certain enough to stop early. Windows of a question never are."""
    return decision.cue is not None and max(decision.probabilities.values()) >= stop_at


class Engine:
    """A model at work on some streams. It decides at each hop of its leading branch, which is the first that has one.

    Args:
        model: The model. Branches whose modality has no stream among the ``inputs`` are left out.
        infos: The descriptions of all streams.
        inputs: The stream in each role.
        rules: The rules; a recording is verified under those that it was made with.
        probes: Markers that start a trial of no class, which is decided like the others and never scored.
    """

    def __init__(
        self,
        model: Model,
        infos: Sequence[StreamInfo],
        inputs: Inputs,
        rules: TimingRules = CURRENT,
        probes: Sequence[str] = (),
    ) -> None:
        self.model = model
        self.inputs = inputs
        self.rules = rules
        self.probes = tuple(probes)
        branches = [branch for branch in model.branches if branch.modality in inputs]
        self._joiner: AuxJoiner | None = None
        self._aux_picks = self._find_aux_signals(branches, infos)
        self._states = [self._start(branch, infos[inputs[branch.modality]]) for branch in branches]
        self._indices_by_role: dict[str, list[int]] = {}  # of the branches that each stream feeds
        for index, branch in enumerate(branches):
            self._indices_by_role.setdefault(branch.modality, []).append(index)
        self.lead = self._states[0]
        self.modalities = list(self._indices_by_role)  # the kinds of signal that are decoded
        self.branch_names = [branch.name for branch in branches]  # the keys of a decision's `modalities`
        # The order to feed in: the leading stream last, so that its decisions have the newest of the others.
        self.roles = sorted(inputs, key=lambda role: (role == self.lead.modality, role != AUX))
        markers = model.markers | dict.fromkeys(probes, "")
        self._cues = CueQueue(markers, model.rest_after, {index: infos[index] for index in inputs.values()}, rules)
        self._trials: list[_Trial] = []
        self._n_trials = 0
        self._longest_trial = max(state.branch.span.last + state.stale_after for state in self._states)
        self._silent_until = -math.inf
        self._seen = dict.fromkeys(inputs, 0)

    def _find_aux_signals(self, branches: Sequence[Branch], infos: Sequence[StreamInfo]) -> dict[str, int]:
        """The column of each auxiliary signal in the fNIRS samples. Those of another stream are joined on last."""
        names = aux_names(branches)
        if not names:
            return {}
        fnirs = infos[self.inputs["fnirs"]]
        columns = aux_columns(infos[self.inputs[AUX]] if AUX in self.inputs else fnirs, names)
        if columns is None:
            raise InputError(f"The model needs the signals {', '.join(names)}. Give the one for this input.")
        if AUX in self.inputs:
            self._joiner = AuxJoiner(columns)
            columns = list(range(fnirs.n_channels, fnirs.n_channels + len(names)))
        return dict(zip(names, columns, strict=True))

    def _start(self, branch: Branch, info: StreamInfo) -> BranchState:
        picks = picks_for(branch, info, is_guarded=self.rules.leaves_out_channels)
        picks += [self._aux_picks[name] for name in aux_names([branch])]
        dtype = "float64" if self._joiner and branch.modality == "fnirs" else info.dtype
        state_class = LockedBranchState if branch.span.is_locked else BranchState
        return state_class(branch, picks, dtype, self.rules)

    @property
    def branch_states(self) -> Sequence[BranchState]:
        """Each branch at work, in the order of ``branch_names``. They are for reading, on the engine's thread."""
        return self._states

    @property
    def n_lacking(self) -> int:
        """The number of samples of the leading stream until the next decision."""
        hop = self.lead.branch.front.hop
        return hop - self._seen[self.lead.modality] % hop

    def feed(
        self, role: str, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int] = ()
    ) -> list[Decision]:
        """Take the next ``samples`` (n_samples, n_channels) of the stream in ``role``, and give the decisions due.

        The samples at the indices ``breaks`` do not carry on from the ones before.
        """
        if role == AUX or (role == "fnirs" and self._joiner):
            joined = self._join(role, samples, timestamps, breaks)
            if joined is None:
                return []
            role = "fnirs"
            samples, timestamps, breaks = joined
        if not breaks:
            return self._take(role, samples, timestamps)
        decisions = []
        start = 0
        for stop in breaks:
            decisions += self._take(role, samples[start:stop], timestamps[start:stop])
            if self._seen[role]:
                for index in self._indices_by_role[role]:
                    self._states[index].extractor.interrupt()
            start = stop
        return decisions + self._take(role, samples[start:], timestamps[start:])

    def drop_channels(self, names: Iterable[str], seen: Mapping[str, int] | None = None) -> dict[str, Any]:
        """Leave out these electrodes and pairs from the next hop on, in place of those dropped before.

        Names that the model does not use are ignored. Returns the details of the event "dropped" for a recording's
        log. A replay passes that event's ``seen``, and the change then waits for those numbers of samples.
        """
        names = list(names)
        if seen is None:
            seen = {modality: self._seen[modality] for modality in self.modalities}
        for state in self._states:
            if state.drops:
                state.drops.add(as_in_branch(names, state.branch), seen[state.modality], self._seen[state.modality])
        return {"channels": names, "seen": dict(seen)}

    def warm_up(self) -> Decision:
        """Go through the work of a hop to fill the processor's caches. Nothing changes, and the decision is void."""
        for index in self._indices_by_role[self.lead.modality]:
            self._states[index].warm_up()
        time = self.lead.history[-1][0] if self.lead.history else 0.0
        return self._fuse(time, "hop", self._trials[-1] if self._trials else None, False)

    def silence(self, time: float) -> list[Decision]:
        """Decide although the leading stream has stopped. What it sends late will count as stale."""
        self._silent_until = time
        return self._decide(time, "silence")

    def end(self, time: float) -> list[Decision]:
        """Close the trials that are still open."""
        return self._decide(time, "end")

    def _join(
        self, role: str, samples: np.ndarray, timestamps: np.ndarray, breaks: Sequence[int]
    ) -> JoinedSamples | None:
        """Pass samples through the joiner. An fNIRS sample counts as seen once its auxiliary one has come too."""
        if role == AUX:
            self._seen[AUX] += len(timestamps)
        if self._joiner is None:
            return None
        if role == AUX:
            self._joiner.add_aux(samples, timestamps)
        else:
            self._joiner.add_fnirs(samples, timestamps, breaks)
        return self._joiner.take()

    def _take(self, role: str, samples: np.ndarray, timestamps: np.ndarray) -> list[Decision]:
        """Take samples that have no break among them."""
        decisions: list[Decision] = []
        n_before = self._seen[role]
        n_seen = n_before + len(timestamps)
        indices = self._indices_by_role.get(role)
        if indices is None:
            self._cues.add(samples[:, 0], timestamps.tolist(), self.inputs[role])
            self._seen[role] = n_seen
            return decisions
        first = self._states[indices[0]]
        hop_size = first.branch.front.hop
        others = []
        if len(indices) > 1:
            others = [(index, self._states[index].score(samples, timestamps, n_before)) for index in indices[1:]]
        for hop in first.score(samples, timestamps, n_before):
            if others:
                self._catch_up(others, (first.n_hops + 1) * hop_size)
            self._add_hop(indices[0], hop)
            if first is self.lead:
                self._seen[role] = first.n_hops * hop_size
                decisions += self._decide(hop[0], "hop")
        if others:
            self._catch_up(others, n_seen)
        self._seen[role] = n_seen
        return decisions

    def _catch_up(self, others: Sequence[tuple[int, Iterator[ScoredHop]]], n_samples: int) -> None:
        """Add those hops of a stream's further branches that end within its first ``n_samples``, and no later ones."""
        for index, hops in others:
            state = self._states[index]
            for _ in range(n_samples // state.branch.front.hop - state.n_hops):
                self._add_hop(index, next(hops))

    def _add_hop(self, index: int, hop: ScoredHop) -> None:
        state = self._states[index]
        if not state.history or hop[0] < state.history[-1][0] - state.gap:
            self._restart(index)
        hop = state.add(hop)
        for trial in self._trials:
            trial.evidence[index].add(*hop)

    def _restart(self, index: int) -> None:
        """Forget a branch's past, because its stream begins or its clock has jumped back."""
        state = self._states[index]
        if state is self.lead:
            self._silent_until = -math.inf
        if not state.history:
            return
        on_stream = self._indices_by_role[state.modality]
        affected = [index]
        if index == on_stream[0]:  # it acts for the whole stream, whose other branches may not have had a hop since
            self._open_trials(math.inf)
            affected = on_stream
        voided = range(len(self._states)) if state is self.lead else affected
        for trial in self._trials:
            for other in voided:
                trial.evidence[other].void()
        for other in affected:
            self._states[other].history.clear()

    def _open_trials(self, time: float) -> None:
        for onset, cue in self._cues.due(time):
            evidence = [state.evidence_since(onset) for state in self._states]
            self._trials.append(_Trial(self._n_trials, onset, cue, evidence))
            self._n_trials += 1

    def _watch_streams(self, time: float, cause: str) -> None:
        """Tell each branch whether its stream has stopped."""
        for state in self._states:
            if state.modality == self.lead.modality:
                state.is_stopped = cause == "silence"
            else:
                state.is_stopped = state.has_stopped(max(time, self._silent_until))

    def _decide(self, time: float, cause: str) -> list[Decision]:
        """One decision on the newest trial (or on none), after the final ones of any trials that end now."""
        waiting = self._cues.waiting
        if waiting and waiting[0][0] <= time:
            self._open_trials(time)
        if self.rules.watches_streams:
            self._watch_streams(time, cause)
        if not self._trials:
            return [] if cause == "end" else [self._fuse(time, cause, None, False)]
        stop_at = self.model.stop_at
        decisions = []
        still_open = []
        for trial in self._trials:
            is_final = cause == "end" or self._is_over(trial, time)
            is_newest = trial is self._trials[-1]
            if is_final or is_newest or stop_at:
                decision = self._fuse(time, cause, trial, is_final)
                if not is_final and stop_at and _is_certain_enough(decision, stop_at):
                    is_final = True
                    decision.final = True
                    decision.early = True
                if is_final or is_newest:
                    decisions.append(decision)
            if not is_final:
                still_open.append(trial)
            elif trial.cue:
                for state, evidence in zip(self._states, trial.evidence, strict=True):
                    state.learn(trial.onset, evidence, self.model.classes.index(trial.cue))
        self._trials = still_open
        return decisions

    def _is_over(self, trial: _Trial, time: float) -> bool:
        """Whether every branch has all its evidence, or the trial has waited long enough for it."""
        for evidence in trial.evidence:
            if not evidence.complete:
                return time > trial.onset + self._longest_trial
        return True

    def _lacks_aux(self, joiner: AuxJoiner, now: float) -> bool:
        """Whether the fNIRS has stopped because the stream of its auxiliary signals has."""
        state = self._states[self._indices_by_role["fnirs"][0]]
        if not self.rules.watches_aux or not state.is_stopped:
            return False
        return joiner.has_run_dry(state.history[-1][0] if state.history else now, now)

    def _fuse(self, time: float, cause: str, trial: _Trial | None, final: bool) -> Decision:
        """The decision from the weighted sum of the log-odds of all branches that do not abstain."""
        classes = self.model.classes
        now = self._silent_until if self._silent_until > time else time
        flags: list[str] = []
        by_branch = {}
        contributions = []
        left_out: dict[str, str] = {}
        for index, state in enumerate(self._states):
            if state.left_out:
                left_out |= state.left_out
            log_odds = state.log_odds(now, trial.evidence[index] if trial else None, final, flags)
            if log_odds is not None:
                by_branch[state.name] = _by_class(classes, log_odds)
                contributions.append((state, log_odds))
        if self._joiner and self._lacks_aux(self._joiner, now):
            flags.append(f"{AUX}:stale")
        if len(contributions) == 1:  # alone, a branch's own calibration holds, and its weight does not apply
            probabilities = by_branch[contributions[0][0].name].copy()
        else:
            fused = [0.0] * len(classes)
            for state, log_odds in contributions:
                weight = state.branch.weight
                for label, value in enumerate(log_odds):
                    fused[label] += weight * value
            probabilities = _by_class(classes, fused)
        return Decision(
            time=time,
            label=_most_probable(probabilities),
            probabilities=probabilities,
            modalities=by_branch,
            flags=tuple(flags),
            trial=trial.number if trial else None,
            onset=trial.onset if trial else None,
            cue=trial.cue if trial and trial.cue else None,
            final=final,
            seen=self._seen.copy(),
            cause=cause,
            left_out=left_out,
        )
