"""``bci record`` and ``bci decode``."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import cast

import numpy as np

from bci.common import PathLike, Paths, Progress, as_names, job, no_progress
from bci.engine.branch_state import compile_kernels
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.stream_selection import check_rates, choose_inputs, droppable
from bci.live.output.messages import logging_in_background
from bci.live.pipeline import Pipeline
from bci.live.rates import at_true_rates
from bci.live.run import LiveRun, Sources
from bci.live.sources import files_among
from bci.offline.scoring import summarise
from bci.options.shared import SPEED, WAIT
from bci.recordings import participants
from bci.results import DecodeResult, RecordResult
from bci.training.model_warnings import model_warnings
from decoders.core.words import items_of
from decoders.model_file import load_model
from drivers.core.base import Chunk, text_samples
from drivers.core.stream import text_stream
from drivers.lsl.outlet import Outlets

_log = logging.getLogger("bci")


def _participant(given: str | None, sources: Sources, notes: list[str]) -> str | None:
    """The code that is given, or else that of the recordings which are played."""
    code = None if given is None else participants.checked_code(given)
    played = {path: participants.code_in(path) for path in files_among(sources)}
    if code is None:
        return participants.shared_code(played)
    for path, earlier in played.items():
        if earlier and participants.code_key(earlier) != participants.code_key(code):
            notes.append(f"'{path}' has the code {earlier}, and is taken as {code}'s here.")
    return code


def _log_participant(pipeline: Pipeline, code: str | None) -> None:
    if code:
        pipeline.log(participants.EVENT, participant=code)


@job
@logging_in_background
def record(
    sources: Sources,
    output: PathLike,
    *,
    participant: str | None = None,
    duration: float | None = None,
    montage: Paths = (),
    unit: str | None = None,
    sync: str | None = None,
    speed: float = SPEED.default,
    wait: float = WAIT.default,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> RecordResult:
    """Record to a new XDF file until ``duration`` has passed, ``stop`` is set or the sources end.

    A source is a device such as ``"eego"``, ``"lsl:NAME"``, ``"file:PATH"``, ``"sim"`` or a ``drivers.Driver``.
    """
    run = LiveRun(output, duration, speed, stop)
    code = _participant(participant, sources, run.notes)
    with run.connect(sources, montage, unit, wait=wait, network=network, sync=sync):
        _, result = run.go("Recording", progress, lambda pipeline: _log_participant(pipeline, code))
    return cast(RecordResult, result | {"participant": code})


def _as_chunk(decision: Decision) -> Chunk:
    """A decision as one sample of a text stream."""
    return Chunk(0, text_samples([decision.to_json()]), np.array([decision.time]))


@job
@logging_in_background
def decode(
    model: PathLike,
    sources: Sources,
    *,
    on_decision: Callable[[Decision], None] | None = None,
    record: PathLike | None = None,
    participant: str | None = None,
    borrow_model: bool = False,
    publish: str | None = None,
    duration: float | None = None,
    latest: bool = False,
    drop: str | Sequence[str] = (),
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    sync: str | None = None,
    speed: float = SPEED.default,
    wait: float = WAIT.default,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> DecodeResult:
    """Decode live sources, which are those of ``record``, and score the trials that their markers start.

    ``on_decision`` is called on the caller's thread with every decision, in order. If it is slow, decoding, recording
    and publishing go on, and its decisions wait: those that are old when it gets them have the flag ``decision:old``,
    and the function returns once it has had them all. With ``latest``, it gets only the newest and the final ones.
    """
    run = LiveRun(record, duration, speed, stop)
    code = _participant(participant, sources, run.notes)
    decoder = load_model(Path(model))
    borrowing = participants.check_owner(decoder, code, borrow=borrow_model)
    run.notes += participants.owner_notes(decoder, code)
    connection = run.connect(
        sources, montage, unit, wait=wait, network=network, sync=sync, before_devices=lambda: compile_kernels(decoder)
    )
    with connection as acquisition, ExitStack() as stack:
        inputs = choose_inputs(
            decoder, acquisition.streams, modality, as_names(streams), "the sources", run.notes, rates_known=False
        )
        dropped = droppable(acquisition.streams, items_of(drop), "the sources")
        engine = Engine(decoder, acquisition.streams, inputs)
        check_rates(decoder, at_true_rates(run, decoder, inputs), inputs, "the sources")
        for warning in model_warnings(decoder):
            _log.warning(warning)
        if "markers" not in inputs:
            _log.info("There is no marker stream, so windows are decoded one by one and no trial is scored.")
        listeners = []
        if publish is not None:
            outlets = stack.enter_context(closing(Outlets([text_stream(publish, "aux")], publish, network=network)))
            listeners.append(lambda decision: outlets.push(_as_chunk(decision)))

        def prepare(pipeline: Pipeline) -> None:
            _log_participant(pipeline, code)
            if borrowing:
                pipeline.log(participants.BORROWED, **borrowing)
            pipeline.drop_channels(dropped)
            if on_decision is not None:
                pipeline.deliver_to(on_decision, latest=latest)
            pipeline.attach(engine, listeners, past=run.has_started)

        pipeline, result = run.go("Decoding", progress, prepare)
    scores = summarise(pipeline.finals, decoder.classes, engine.branch_names)
    counts = {
        "n_decisions": pipeline.n_decisions,
        "n_old": pipeline.ages.n_old,
        "n_undelivered": 0 if pipeline.backlog is None else pipeline.backlog.n_undelivered,
        "left_out": pipeline.left_out.tally.summary(),
    }
    return cast(DecodeResult, scores | counts | result | {"participant": code, "borrowed": borrowing})
