"""Repeating a recorded session's decisions and comparing them with the stored ones."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, tee, zip_longest
from typing import Any

from bci.engine.build import this_build, this_platform
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.revisions import REVISIONS
from bci.errors import InputError
from bci.offline.comparison import Comparison
from bci.offline.player import Step, run_steps
from bci.recordings.log import entries, stored_texts
from bci.recordings.timeline import smoothed
from decoders.model import Model
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import kept_rows
from drivers.core.recording import Recording, Stream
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
            spans, at, count = [], 0, len(stream.timestamps)
            for start, stop in sorted((skip["start"], skip["start"] + skip["count"]) for skip in skips):
                spans.append((at, max(at, min(start, count))))
                at = max(at, min(stop, count))
            spans = [(start, stop) for start, stop in (*spans, (at, count)) if stop > start]
            breaks = tuple(
                sum(min(stop, own) - start for start, stop in spans if start < own)
                for own in stream.breaks
                if any(start <= own < stop for start, stop in spans)
            )
            offsets = None if stream.offsets is None else kept_rows(stream.offsets, spans)
            stream = Stream(
                stream.info, kept_rows(stream.samples, spans), kept_rows(stream.timestamps, spans), offsets, breaks
            )
        streams.append(stream)
    return streams


def _remark_on_origin(decoder_event: dict[str, Any]) -> list[str]:
    """A note if the recording was not made by this build on this platform, where alone every bit has to repeat."""
    advice = "so its last bits may differ. Verify it without --exact."
    build, platform = decoder_event.get("build"), decoder_event.get("platform")
    if not isinstance(build, dict) or not isinstance(platform, dict):
        return [f"This recording does not name the build and platform that made it, {advice}"]
    there, here = build | platform, this_build() | this_platform()
    changes = [
        f"{key} {there.get(key)!s:.40} there, {value} here" for key, value in here.items() if there.get(key) != value
    ]
    if not changes:
        return []
    return [f"This recording was made by another build or platform ({'; '.join(changes)}), {advice}"]


class Verification:
    """A recorded session, played again. Iterate for the repeated decisions; ``comparison`` then has the outcome."""

    def __init__(self, recording: Recording, model: Model, notes: list[str], *, exact: bool = False) -> None:
        self.comparison = Comparison(exact=exact)
        self._path = recording.path
        with self._blaming_damage():
            whole_log, all_stored = entries(recording, LOG), stored_texts(recording, DECISIONS)
            log, own = _spell_of(model, whole_log)
            first, stop, _ = own.indices(len(all_stored))
            self._stored = kept_rows(all_stored, [(first, max(first, stop))])
            started = [event for event in log if event["event"] == "decoder"]
            self.streams = _as_the_engine_got_them(recording, log)
            inputs = started[0]["inputs"] if started else {}
            revision = int(started[0].get("rules", 1)) if started else 1
            probes = [str(marker) for marker in started[0].get("probes", ())] if started else []
            infos = {role: recording.infos[index] for role, index in inputs.items()}
        if not len(self._stored) or not started:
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
        if n_others := len(all_stored) - len(self._stored):
            notes.append(f"{n_others} more decisions were made by the session's other models. Verify with those too.")
        self.origin_notes = _remark_on_origin(started[0])
        self.engine = Engine(model, recording.infos, inputs, rules, probes)
        for branch in model.branches:
            if rules.smooths_stamps and (index := inputs.get(branch.modality)) is not None:
                self.streams[index] = smoothed(self.streams[index], branch.front.sfreq)

    def __iter__(self) -> Iterator[Decision]:
        ahead, behind = tee(self._steps())
        repeated = run_steps(self.engine, self.streams, (step for step, _ in ahead))
        for decisions, (_, stored) in zip(repeated, behind, strict=True):
            again = [json.loads(decision.to_json()) for decision in decisions]
            for old, new in zip_longest(stored, again):
                self.comparison.add(old, new)
            yield from decisions

    def _steps(self) -> Iterator[tuple[Step, list[dict[str, Any]]]]:
        with self._blaming_damage():
            stored = (json.loads(row[0]) for row in self._stored)
            for step, group in groupby(stored, lambda entry: Step(entry["time"], entry["cause"], entry["seen"])):
                if not (
                    isinstance(step.time, int | float) and all(type(step.seen[r]) is int for r in self.engine.inputs)
                ):
                    raise ValueError("a time or a count is no number")
                yield step, list(group)

    @contextmanager
    def _blaming_damage(self) -> Iterator[None]:
        try:
            yield
        except SourceError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(
                f"The decisions in '{self._path}' are damaged ({error}). Replay it without --verify."
            ) from None
