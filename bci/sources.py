"""From source strings to connected drivers."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bci.errors import InputError
from drivers.base import Driver
from drivers.clock import Clock
from drivers.convert import Converter
from drivers.files import read_recording
from drivers.lsl.inlet import LslDriver, connect
from drivers.montage import Montage
from drivers.playback import Playback
from paradigms import motor_imagery
from paradigms.timeline import schedule


def _endless_cues(seed: Sequence[int]) -> Iterator[tuple[float, str]]:
    rng = np.random.default_rng(seed)
    steps = (step for _ in itertools.count() for step in motor_imagery.block(20, rng, feedback=False))
    return ((onset, step.marker) for onset, step in schedule(steps))


def _simulated(spec: str, clock: Clock) -> Driver:
    from drivers.simulator.participant import Participant, Simulation

    types = {name: type(value) for name, value in asdict(Simulation()).items()}
    values: dict[str, Any] = {"session": 1}  # the demo's person on another day, so its model fits
    for item in filter(None, spec.partition("?")[2].replace(",", "&").split("&")):
        name, _, text = item.partition("=")
        try:
            values[name] = types[name](text)
        except (KeyError, ValueError):
            raise InputError(f"'{item}' in '{spec}' is not NAME=NUMBER with one of: {', '.join(types)}.") from None
    settings = Simulation(**values)
    return Participant(settings, clock, _endless_cues([settings.seed, 2, settings.session]))


def open_sources(
    sources: Sequence[str | Driver],
    clock: Clock,
    montages: Sequence[Montage],
    notes: list[str],
    *,
    wait: float,
    network: bool,
    stop: threading.Event,
) -> list[Driver]:
    """Describe every source. LSL senders see no reader until ``subscribe`` is called."""
    drivers: list[Driver] = []
    names: list[str] = []
    paths: list[str] = []
    for source in sources:
        if isinstance(source, Driver):
            drivers.append(source)
            continue
        scheme, _, rest = source.partition(":")
        if source.lower().partition("?")[0] == "sim":
            drivers.append(_simulated(source, clock))
        elif scheme.lower() in ("lsl", "file") and rest:
            (names if scheme.lower() == "lsl" else paths).append(rest)
        else:
            raise InputError(f"'{source}' is not a source. Write lsl:NAME, file:PATH or sim.")
    if not sources:
        raise InputError("No source is given. Write lsl:NAME, file:PATH or sim.")
    if clock.speed != 1 and (names or any(isinstance(source, Driver) for source in sources)):
        raise InputError("--speed is for file: and sim sources; a live one sets its own pace. Leave it out.")
    recordings = [read_recording(path) for path in paths]
    inlets = connect(names, wait=wait, network=network, stop=stop) if names else []
    converters = [[Converter(info) for info in recording.infos] for recording in recordings]
    for montage in montages:
        montage.apply([*itertools.chain(*converters), *(inlet.converter for inlet in inlets)], "the sources")
        notes += montage.notes
    for recording, own in zip(recordings, converters, strict=True):
        recording.convert(own)
        notes += recording.notes
        drivers.append(Playback(recording, clock))
    return [*drivers, *inlets]


def subscribe(drivers: Sequence[Driver]) -> None:
    """Markers first, so that no sample arrives whose cue could have been missed."""
    for driver in sorted(drivers, key=lambda driver: driver.streams[0].kind != "markers"):
        if isinstance(driver, LslDriver):
            driver.subscribe()
