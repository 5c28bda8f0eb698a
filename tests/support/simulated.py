"""Simulated recordings in memory, and decoders trained and scored on them."""

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bci.config.imagery import imagery_script
from bci.engine.core import Engine
from bci.engine.stream_selection import choose_inputs
from bci.offline.player import play
from bci.offline.scoring import is_scored, summarise
from bci.recordings.timeline import on_one_timeline
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from decoders.model import Model
from drivers.core.base import Chunk, Driver
from drivers.core.clock import VirtualClock
from drivers.core.recording import Recording, Stream
from drivers.simulator.participant import Participant
from drivers.simulator.settings import Simulation


def collect(driver: Driver, chunks: Sequence[Chunk]) -> list[Stream]:
    """Join a driver's chunks into whole streams."""
    streams = []
    for index, info in enumerate(driver.streams):
        parts = [chunk for chunk in chunks if chunk.stream == index]
        samples = np.concatenate([chunk.samples for chunk in parts])
        timestamps = np.concatenate([chunk.stamps + chunk.offset for chunk in parts])
        streams.append(Stream(info, samples, timestamps))
    return streams


def perform(
    simulation: Simulation,
    cues: Iterable[tuple[float, str]],
    end: float,
    jump: float = 8.0,
    sounds: Iterable[tuple[float, float, float]] = (),
) -> list[Stream]:
    """EEG, fNIRS and cues of a person who follows ``cues`` for ``end`` seconds, made ``jump`` seconds at a time.

    Each of the ``sounds`` that they hear is an onset, its seconds and its loudness in dB of full scale.
    """
    clock = VirtualClock()
    driver = Participant(simulation, clock, cues)
    for onset, seconds, loudness_db in sounds:
        driver.hear_sound(clock.now() + onset, seconds, loudness_db)
    chunks = driver.read(0)
    while clock.now() < end:
        clock.sleep(min(jump, end - clock.now()))
        chunks += driver.read(0)
    return collect(driver, chunks)


def simulate(n_trials: int, *, jump: float = 8.0, **settings: Any) -> list[Stream]:
    """A calibration block of motor imagery."""
    simulation = Simulation(**settings)
    *cues, (end, _) = islice(imagery_script(n_trials, (simulation.seed, simulation.session)), 3 * n_trials + 2)
    return perform(simulation, cues, end, jump)


def trained(streams: list[Stream], classes: str = "left,right", **method: Any) -> Model:
    """A model of all the trials in the streams."""
    settings = make_settings(method.pop("window", None), None, None, **method)
    dataset = Dataset([Recording(Path("simulated"), streams)], classes, settings)
    return dataset.fit(np.arange(len(dataset.trials.labels)), [], lambda: None)


def scored(model: Model, streams: list[Stream]) -> dict[str, Any]:
    """The scores that ``bci replay`` gives, and under ``seconds`` the mean time to a decision."""
    infos = [stream.info for stream in streams]
    engine = Engine(model, infos, choose_inputs(model, infos, None, (), "the simulation", []))
    finals = [*filter(is_scored, play(engine, on_one_timeline(streams, [])))]
    seconds = np.mean([final.time - (final.onset or 0.0) for final in finals])
    return summarise(finals, model.classes, engine.modalities) | {"seconds": float(seconds)}
