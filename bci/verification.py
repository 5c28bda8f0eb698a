"""Repeating a recorded session's decisions and comparing them with the stored ones."""

import json
from collections.abc import Iterator
from itertools import groupby, zip_longest
from typing import Any

import numpy as np

from bci.decision import Decision
from bci.engine import Engine
from bci.errors import InputError
from bci.offline import Step, run_steps, smoothed
from bci.rules import REVISIONS
from bci.session_log import entries
from decoders.model import Model
from drivers.recording import Recording, Stream
from drivers.xdf.layout import DECISIONS, LOG


def _spell_of(model: Model, log: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], slice]:
    """The events and decisions from when this model was put to work, or else the first one, until the next was."""
    starts = [at for at, event in enumerate(log) if event["event"] == "decoder"]
    if not starts:
        return log, slice(None)
    own = next((n for n, at in enumerate(starts) if log[at].get("model_sha256") == model.sha256), 0)
    firsts: list[int | None] = [int(log[at].get("first_decision", 0)) for at in starts]
    return log[starts[own] : [*starts, len(log)][own + 1]], slice(firsts[own], [*firsts, None][own + 1])


def _as_the_engine_got_them(recording: Recording, log: list[dict[str, Any]]) -> list[Stream]:
    """Without the samples from before the decoder started, and any that it fell too far behind for."""
    streams = []
    for index, stream in enumerate(recording.streams):
        if skips := [event for event in log if event["event"] == "skipped" and event["stream"] == index]:
            kept = np.ones(len(stream.stamps), bool)
            for skip in skips:
                kept[skip["start"] : skip["start"] + skip["count"]] = False
            offsets = None if stream.offsets is None else stream.offsets[kept]
            breaks = tuple(int(kept[:at].sum()) for at in stream.breaks if kept[at])
            stream = Stream(stream.info, stream.samples[kept], stream.stamps[kept], offsets, breaks)
        streams.append(stream)
    return streams


class Verification:
    """Iterate for the repeated decisions; afterwards ``n_mismatches`` tells how many differ in any bit."""

    def __init__(self, recording: Recording, model: Model, notes: list[str]) -> None:
        self.n_mismatches = 0
        try:
            whole_log, all_stored = entries(recording, LOG), entries(recording, DECISIONS)
            log, own = _spell_of(model, whole_log)
            stored = all_stored[own]
            started = [event for event in log if event["event"] == "decoder"]
            steps = groupby(stored, lambda entry: Step(entry["time"], entry["cause"], entry["seen"]))
            self._stored = [(step, list(group)) for step, group in steps]
            self.streams = _as_the_engine_got_them(recording, log)
            inputs = started[0]["inputs"] if started else {}
            revision = int(started[0].get("rules", 1)) if started else 1
            probes = [str(marker) for marker in started[0].get("probes", ())] if started else []
            infos = {role: recording.infos[index] for role, index in inputs.items()}
            if any(not isinstance(step.seen[role], int) for step, _ in self._stored for role in inputs):
                raise ValueError("a count is no number")
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"The decisions in '{recording.path}' are damaged ({error}). Replay it without --verify."
            ) from None
        if not stored or not started:
            raise InputError(
                f"'{recording.path}' holds no decisions to verify. "
                "Record with 'bci decode --record', or replay without --verify."
            )
        if (rules := REVISIONS.get(revision)) is None:
            raise InputError(f"'{recording.path}' was decided by a later release. Upgrade hybrid-bci to verify it.")
        digest = started[0].get("model_sha256")
        if digest != model.sha256:
            notes.append(f"This is not the model that made the recording, whose SHA-256 is {digest}.")
        if {role for role, info in infos.items() if info.kind not in ("markers", "aux")} - {
            b.modality for b in model.branches
        }:
            raise InputError(
                f"The model lacks a modality of the one that made '{recording.path}' (SHA-256 {digest}). Give that one."
            )
        if any(event["event"] == "lost" for event in whole_log):
            notes.append("The disk fell behind during this session and samples were lost, so later decisions differ.")
        if n_others := len(all_stored) - len(stored):
            notes.append(f"{n_others} more decisions were made by the session's other models. Verify with those too.")
        self.engine = Engine(model, recording.infos, inputs, rules, probes)
        for branch in model.branches:
            if rules.smooths_stamps and (index := inputs.get(branch.modality)) is not None:
                self.streams[index] = smoothed(self.streams[index], branch.front.sfreq)

    def __iter__(self) -> Iterator[Decision]:
        repeated = run_steps(self.engine, self.streams, (step for step, _ in self._stored))
        for decisions, (_, stored) in zip(repeated, self._stored, strict=True):
            again = [json.loads(decision.to_json()) for decision in decisions]
            # Only stored keys are compared, so a recording still verifies when decisions gain a field.
            self.n_mismatches += sum(
                new is None or old is None or any(new.get(key) != value for key, value in old.items())
                for new, old in zip_longest(again, stored)
            )
            yield from decisions
