"""Repeating a recorded session's decisions and comparing them with the stored ones."""

import json
from collections.abc import Iterator, Sequence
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
from bci.spelling import option
from decoders.model import Model
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import kept_rows
from drivers.core.recording import Recording, Stream
from drivers.xdf.layout import DECISIONS, LOG

Event = dict[str, Any]  # an entry of a recording's log


def _period_of(model: Model, log: list[Event]) -> tuple[list[Event], slice]:
    """The events and the decisions from when this model took over until the next one did.

    If the recording does not name this model, they are those of its first one.
    """
    starts = [index for index, event in enumerate(log) if event["event"] == "decoder"]
    if not starts:
        return log, slice(None)
    digests = [log[index].get("model_sha256") for index in starts]
    number = digests.index(model.sha256) if model.sha256 in digests else 0
    first_decisions = [int(log[index].get("first_decision", 0)) for index in starts]
    if number + 1 == len(starts):
        return log[starts[number] :], slice(first_decisions[number], None)
    return log[starts[number] : starts[number + 1]], slice(first_decisions[number], first_decisions[number + 1])


def _without_skipped(stream: Stream, skips: Sequence[Event]) -> Stream:
    """A stream without the samples that the events ``skips`` name."""
    n_samples = len(stream.timestamps)
    spans = []
    position = 0
    for start, stop in sorted((skip["start"], skip["start"] + skip["count"]) for skip in skips):
        spans.append((position, max(position, min(start, n_samples))))
        position = max(position, min(stop, n_samples))
    spans.append((position, n_samples))
    spans = [(start, stop) for start, stop in spans if stop > start]
    breaks = []
    for index in stream.breaks:
        if any(start <= index < stop for start, stop in spans):
            breaks.append(sum(min(stop, index) - start for start, stop in spans if start < index))
    offsets = None if stream.offsets is None else kept_rows(stream.offsets, spans)
    samples = kept_rows(stream.samples, spans)
    return Stream(stream.info, samples, kept_rows(stream.timestamps, spans), offsets, tuple(breaks))


def _as_the_engine_got_them(recording: Recording, log: list[Event]) -> list[Stream]:
    """The streams without the samples from before the decoder started, and any that it fell too far behind for."""
    streams = []
    for index, stream in enumerate(recording.streams):
        skips = [event for event in log if event["event"] == "skipped" and event["stream"] == index]
        streams.append(_without_skipped(stream, skips) if skips else stream)
    return streams


def _remark_on_origin(decoder_event: Event) -> list[str]:
    """A note if the recording was not made by this build on this platform, where alone every bit has to repeat."""
    advice = f"so its last bits may differ. Verify it without {option('exact')}."
    build = decoder_event.get("build")
    platform = decoder_event.get("platform")
    if not isinstance(build, dict) or not isinstance(platform, dict):
        return [f"This recording does not name the build and platform that made it, {advice}"]
    recorded = build | platform
    changes = []
    for key, value in (this_build() | this_platform()).items():
        if recorded.get(key, value) != value:
            changes.append(f"{key} {recorded[key] or 'none'!s:.40} there, {value or 'none'} here")
    if not changes:
        return []
    return [f"This recording was made by another build or platform ({'; '.join(changes)}), {advice}"]


class Verification:
    """A recorded session, played again. Iterate for the repeated decisions; ``comparison`` then has the outcome."""

    def __init__(self, recording: Recording, model: Model, notes: list[str], *, exact: bool = False) -> None:
        self.comparison = Comparison(exact=exact)
        self._path = recording.path
        with self._blaming_damage():
            whole_log = entries(recording, LOG)
            all_stored = stored_texts(recording, DECISIONS)
            log, period = _period_of(model, whole_log)
            first, stop, _ = period.indices(len(all_stored))
            self._stored = kept_rows(all_stored, [(first, max(first, stop))])
            self.streams = _as_the_engine_got_them(recording, log)
            decoder_event = next((event for event in log if event["event"] == "decoder"), {})
            inputs = decoder_event["inputs"] if decoder_event else {}
            revision = int(decoder_event.get("rules", 1))
            probes = [str(marker) for marker in decoder_event.get("probes", ())]
            signal_roles = {
                role for role, index in inputs.items() if recording.infos[index].kind not in ("markers", "aux")
            }
        if not len(self._stored) or not decoder_event:
            raise InputError(
                f"'{recording.path}' holds no decisions to verify. "
                f"Record with 'bci decode --record', or replay without {option('verify')}."
            )
        if revision not in REVISIONS:
            raise InputError(f"'{recording.path}' was decided by a later release. Upgrade hybrid-bci to verify it.")
        digest = decoder_event.get("model_sha256")
        if signal_roles - set(model.modalities):
            raise InputError(
                f"The model lacks a modality of the one that made '{recording.path}' (SHA-256 {digest}). Give that one."
            )
        if digest != model.sha256:
            notes.append(f"This is not the model that made the recording, whose SHA-256 is {digest}.")
        if any(event["event"] == "lost" for event in whole_log):
            notes.append("The disk fell behind during this session and samples were lost, so later decisions differ.")
        n_others = len(all_stored) - len(self._stored)
        if n_others:
            notes.append(f"{n_others} more decisions were made by the session's other models. Verify with those too.")
        self.engine = Engine(model, recording.infos, inputs, REVISIONS[revision], probes)
        with self._blaming_damage():
            for event in log:
                if event["event"] == "dropped":
                    self._repeat_drop(event)
        self.origin_notes = _remark_on_origin(decoder_event)  # by now, the kernels have been chosen
        if self.engine.rules.smooths_timestamps:
            for modality in self.engine.modalities:
                self.streams[inputs[modality]] = smoothed(self.streams[inputs[modality]], model.rates[modality])

    def _repeat_drop(self, event: Event) -> None:
        seen = {modality: int(event["seen"][modality]) for modality in self.engine.modalities}
        self.engine.drop_channels([str(name) for name in event["channels"]], seen)

    def __iter__(self) -> Iterator[Decision]:
        for_engine, for_comparison = tee(self._steps())
        repeated = run_steps(self.engine, self.streams, (step for step, _ in for_engine))
        for decisions, (_, stored) in zip(repeated, for_comparison, strict=True):
            again = [json.loads(decision.to_json()) for decision in decisions]
            for old, new in zip_longest(stored, again):
                self.comparison.add(old, new)
            yield from decisions

    def _steps(self) -> Iterator[tuple[Step, list[dict[str, Any]]]]:
        """Each step of the recorded session, with the decisions that it gave."""
        with self._blaming_damage():
            stored = (json.loads(row[0]) for row in self._stored)
            for step, group in groupby(stored, lambda entry: Step(entry["time"], entry["cause"], entry["seen"])):
                has_counts = all(type(step.seen[role]) is int for role in self.engine.inputs)
                if not (isinstance(step.time, int | float) and has_counts):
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
                f"The decisions in '{self._path}' are damaged ({error}). Replay it without {option('verify')}."
            ) from None
