"""From source strings to connected drivers."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from bci.errors import InputError
from bci.spelling import option
from drivers.address import Address, scheme_of
from drivers.channels.montage import Correction
from drivers.core.base import Driver
from drivers.core.clock import Clock
from drivers.core.errors import SourceError, Unreachable
from drivers.core.playback import Playback
from drivers.devices.catalogue import DEVICES, open_third_party, opener, third_party
from drivers.devices.imagent.follower import is_finished
from drivers.devices.reconnecting import Reconnecting
from drivers.files import read_recording
from drivers.lsl.discovery import StreamQuery, visible_streams
from drivers.lsl.inlet import connect
from drivers.lsl.library import load
from drivers.simulator.settings import Simulation

_FORMS = "Write lsl:NAME, file:PATH, sim, or a device as 'bci devices' shows."
_RETRY_SECONDS = 3.0  # for how long a server that refuses is tried again


def simulation_of(source: str | Driver) -> Simulation | None:
    """The settings in a source such as ``sim?seed=3``; None for any other source."""
    if not isinstance(source, str) or source.lower().partition("?")[0] != "sim":
        return None
    types = {name: type(value) for name, value in asdict(Simulation()).items()}
    values: dict[str, Any] = {"session": 1}  # the demo's person on another day, so its model fits
    for item in filter(None, source.partition("?")[2].replace(",", "&").split("&")):
        name, _, text = item.partition("=")
        try:
            values[name] = types[name](text)
        except (KeyError, ValueError):
            raise InputError(f"'{item}' in '{source}' is not NAME=NUMBER with one of: {', '.join(types)}.") from None
    return Simulation(**values)


def _simulated_participant(simulation: Simulation, clock: Clock) -> Driver:
    from bci.config.imagery import imagery_script
    from drivers.simulator.participant import Participant

    return Participant(simulation, clock, imagery_script(20, (simulation.seed, 2, simulation.session)))


def is_source(text: str) -> bool:
    """Whether this has the form of a source rather than of a path."""
    scheme = scheme_of(text)
    return scheme in ("sim", "lsl", "file", "boxy", *DEVICES) or (len(scheme) > 1 and scheme in third_party())


def files_among(sources: str | Driver | Sequence[str | Driver]) -> list[Path]:
    """The recordings that sources of the form ``file:PATH`` play."""
    specs = [sources] if isinstance(sources, str | Driver) else sources
    places = [spec.partition(":")[2] for spec in specs if isinstance(spec, str) and scheme_of(spec) == "file"]
    return [Path(place) for place in places if place]


@dataclass
class SourcePlan:
    """The sources, sorted by how they are opened. None is connected yet, so that all their faults are found first."""

    ready: list[Driver] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)
    wanted: list[StreamQuery] = field(default_factory=list)
    devices: list[Callable[[], Reconnecting]] = field(default_factory=list)

    def add_device(self, source: str, network: bool) -> None:
        """Add one of our devices, to be reached over LSL, directly, or as a finished file."""
        address = Address(source)
        if address.scheme == "boxy" and is_finished(Path(address.place)):
            self.paths.append(address.place)
        elif address.scheme == "boxy" or not DEVICES[address.scheme].has_lsl:
            self.devices.append(partial(_open_with_retries, opener(address), _RETRY_SECONDS))
        elif address.route == "lsl" or (not address.route and address.has("name")):
            address.allow("name", "mask")
            self.wanted.append(StreamQuery(name=address.word("name"), device=address.scheme, mask=address.mask()))
        elif address.text.lower() != address.scheme:
            self.devices.append(partial(_open_with_retries, opener(address), _RETRY_SECONDS))
        elif StreamQuery(device=address.scheme).signals(visible_streams(load(network=network))):
            self.wanted.append(StreamQuery(device=address.scheme))
        else:
            self.devices.append(partial(_open_instead_of_lsl, opener(address), network))


def _open_with_retries(open_device: Callable[[], Driver], seconds: float) -> Reconnecting:
    deadline = time.monotonic() + seconds
    while True:
        try:
            return Reconnecting(open_device(), open_device)
        except Unreachable:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.25)


def _open_instead_of_lsl(open_device: Callable[[], Driver], network: bool) -> Reconnecting:
    try:
        return _open_with_retries(open_device, 0.0)
    except SourceError as error:
        where = "" if network else f" on this machine ({option('network')} looks further)"
        raise SourceError(f"The device has no LSL stream{where}, and does not open directly. {error}") from None


def plan_sources(sources: Sequence[str | Driver], clock: Clock, network: bool) -> SourcePlan:
    """Work out what each source means, and refuse those that mean nothing."""
    if not sources:
        raise InputError(f"No source is given. {_FORMS}")
    plan = SourcePlan()
    for source in sources:
        if isinstance(source, Driver):
            plan.ready.append(source)
            continue
        scheme = scheme_of(source)
        rest = source.partition(":")[2]
        if simulation := simulation_of(source):
            plan.ready.append(_simulated_participant(simulation, clock))
        elif scheme == "file" and rest:
            plan.paths.append(rest)
        elif scheme == "lsl" and rest:
            plan.wanted.append(StreamQuery.from_text(rest))
        elif scheme in DEVICES or (scheme == "boxy" and rest):
            plan.add_device(source, network)
        elif entry_point := third_party().get(scheme):
            plan.devices.append(partial(_open_with_retries, partial(open_third_party, entry_point, source), 0.0))
        else:
            raise InputError(f"'{source}' is not a source. {_FORMS}")
    if clock.speed != 1 and (plan.wanted or plan.devices or any(isinstance(source, Driver) for source in sources)):
        raise InputError(f"{option('speed')} is for file: and sim sources; a live one sets its own pace. Leave it out.")
    return plan


def open_sources(
    plan: SourcePlan,
    clock: Clock,
    corrections: Sequence[Correction],
    notes: list[str],
    *,
    wait: float,
    network: bool,
    stop: threading.Event,
) -> tuple[list[Driver], list[Sequence[Driver]]]:
    """Open a plan's sources, and give all drivers and those of each live source.

    Devices are opened last, since they send as soon as they are open.
    """
    recordings = [read_recording(path, checked=False) for path in plan.paths]
    with ExitStack() as on_failure:
        groups = connect(plan.wanted, notes, wait=wait, network=network, stop=stop) if plan.wanted else []
        inlets = [inlet for group in groups for inlet in group]
        devices = []
        for inlet in inlets:
            on_failure.callback(inlet.close)
        for open_device in plan.devices:
            devices.append(open_device())
            on_failure.callback(devices[-1].close)
        converters = [recording.converters() for recording in recordings]
        live_converters = [inlet.converter for inlet in inlets]
        for device in devices:
            live_converters += device.converters
        for correction in corrections:
            correction.apply([*itertools.chain(*converters), *live_converters], "the sources")
            notes += correction.notes
        for inlet in inlets:
            inlet.find_embedded_channels()
        played = []
        for recording, recording_converters in zip(recordings, converters, strict=True):
            recording.convert(recording_converters)
            notes += recording.notes
            played.append(Playback(recording, clock))
        on_failure.pop_all()
    device_groups: list[Sequence[Driver]] = [[device] for device in devices]
    return [*plan.ready, *played, *inlets, *devices], [*groups, *device_groups]
