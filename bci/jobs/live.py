"""``bci record`` and ``bci decode``."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.decision import Decision
from bci.engine import Engine
from bci.inputs import RATE_TOLERANCE, check_rates, choose_inputs
from bci.jobs.common import PathLike, Paths, Progress, Result, as_names, job, no_progress
from bci.lane import compile_kernels
from bci.live_run import LiveRun, Sources
from bci.scoring import doubts, summarise
from decoders.model import Model
from decoders.model_file import load_model
from drivers.base import Chunk, text_samples
from drivers.lsl.outlet import Outlets
from drivers.stream import StreamInfo, text_stream
from drivers.timing.rate import measured_rate

_log = logging.getLogger("bci")
_MEASURING = {"eeg": (3.0, 0.01), "fnirs": (10.0, 0.05)}  # for how many seconds, and how exact that is


def _at_true_rates(run: LiveRun, model: Model, inputs: dict[str, int]) -> list[StreamInfo]:
    """The streams' descriptions, after measuring those that declare nearly, but not quite, the model's rate."""
    infos = list(run.acquisition.streams)
    for branch in model.branches:
        if (index := inputs.get(branch.modality)) is None or not run.claims[index]:
            continue
        info, wanted, (seconds, error) = infos[index], branch.front.sfreq, _MEASURING[branch.modality]
        if not RATE_TOLERANCE < abs(info.sfreq / wanted - 1) < 0.4:
            continue
        _log.info("Stream '%s' declares %g Hz and the model needs %g Hz; measuring it.", info.name, info.sfreq, wanted)
        run.start()
        rate, deadline = None, time.monotonic() + seconds + 5
        while rate is None and time.monotonic() < deadline and not run.stop.wait(0.1):
            rate = measured_rate(run.acquisition.rings[index].since(0).stamps, info.sfreq, seconds)
        if rate and abs(rate - wanted) < min(error * wanted, abs(rate - info.sfreq)):
            infos[index] = replace(info, sfreq=wanted)
            run.notes.append(
                f"Stream '{info.name}' declares {info.sfreq:.2f} Hz but delivered {rate:.2f} Hz, "
                f"which fits the model's {wanted:.2f} Hz."
            )
        elif rate and abs(rate / info.sfreq - 1) > error:
            infos[index] = replace(info, sfreq=rate)
    return infos


@job
def record(
    sources: Sources,
    output: PathLike,
    *,
    duration: float | None = None,
    montage: Paths = (),
    unit: str | None = None,
    sync: str | None = None,
    speed: float = 1.0,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Record to a new XDF file until ``duration`` has passed, ``stop`` is set or the sources end.

    A source is a device such as ``"eego"``, ``"lsl:NAME"``, ``"file:PATH"``, ``"sim"`` or a ``drivers.Driver``.
    """
    run = LiveRun(output, duration, speed, stop)
    with run.connect(sources, montage, unit, wait=wait, network=network, sync=sync):
        return run.go("Recording", progress)[1]


@job
def decode(
    model: PathLike,
    sources: Sources,
    *,
    on_decision: Callable[[Decision], None] | None = None,
    record: PathLike | None = None,
    publish: str | None = None,
    duration: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    sync: str | None = None,
    speed: float = 1.0,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Decode live sources, which are those of ``record``, and score the trials that their markers start.

    ``on_decision`` is called on the caller's thread, and the next decision waits for it to return.
    """
    run = LiveRun(record, duration, speed, stop)
    decoder = load_model(Path(model))
    connection = run.connect(
        sources, montage, unit, wait=wait, network=network, sync=sync, before_devices=lambda: compile_kernels(decoder)
    )
    with connection as acquisition, ExitStack() as stack:
        inputs = choose_inputs(
            decoder, acquisition.streams, modality, as_names(streams), "the sources", run.notes, rates_known=False
        )
        engine = Engine(decoder, acquisition.streams, inputs)
        check_rates(decoder, _at_true_rates(run, decoder, inputs), inputs, "the sources")
        for warning in doubts(decoder):
            _log.warning(warning)
        if "markers" not in inputs:
            _log.info("There is no marker stream, so windows are decoded one by one and no trial is scored.")
        listeners = [on_decision] if on_decision else []
        if publish is not None:
            outlets = stack.enter_context(closing(Outlets([text_stream(publish, "aux")], publish, network=network)))
            listeners.insert(0, lambda d: outlets.push(Chunk(0, text_samples([d.to_json()]), np.array([d.time]))))
        pipeline, result = run.go("Decoding", progress, lambda p: p.attach(engine, listeners, past=run.has_started))
    scores = summarise(pipeline.finals, decoder.classes, engine.modalities)
    return scores | {"n_decisions": pipeline.n_decisions} | result
