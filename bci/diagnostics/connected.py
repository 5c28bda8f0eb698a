"""The devices that can be named as sources, and those that are connected now."""

from collections.abc import Sequence
from typing import Any

from bci.common import Result
from drivers.core.errors import SourceError
from drivers.devices.catalogue import DEVICES, load, third_party
from drivers.lsl import library
from drivers.lsl.discovery import listing, source_string, visible_streams
from drivers.lsl.senders import sender_of


def known_devices() -> list[Result]:
    """The built-in devices and those of other packages, each with its source strings."""
    known: list[Result] = []
    for name, device in DEVICES.items():
        known.append({"name": name, "title": device.title, "sources": list(device.sources)})
    for name, entry_point in third_party().items():
        package = entry_point.dist.name if entry_point.dist else entry_point.module
        known.append({"name": name, "title": f"from {package}", "sources": [f"{name}:..."]})
    return known


def _device_of(stream: Any) -> str | None:
    """The device whose vendor's program sends this LSL stream, if that is known."""
    sender = sender_of(listing(stream))
    return sender.device if sender else None


def _source_of(stream: Any, visible: Sequence[Any]) -> str:
    """The source string for one of the ``visible`` LSL streams: by its device, where that is enough to find it."""
    source = source_string(stream, visible)
    device = _device_of(stream)
    if device is None or "?" in source:
        return source
    if sum(_device_of(other) == device for other in visible) == 1:
        return f"{device}://lsl"
    return f"{device}://lsl?name={stream.name()}"


def lsl_streams(*, network: bool) -> list[Result]:
    """The LSL streams on this machine, and with ``network`` those on others too."""
    visible = visible_streams(library.load(network=network))
    return [
        {
            "name": stream.name(),
            "type": stream.type(),
            "n_channels": stream.channel_count(),
            "sfreq": stream.nominal_srate(),
            "host": stream.hostname(),
            "device": _device_of(stream),
            "source": _source_of(stream, visible),
        }
        for stream in visible
    ]


def amplifiers(notes: list[str]) -> list[Result]:
    """The amplifiers that a vendor's library can list.

    No server is tried, because connecting could take it from its real client.
    """
    found = []
    for name, device in DEVICES.items():
        if not device.library:
            continue
        module = load(device.library)
        try:
            module.LIBRARY.load()
        except SourceError:  # `bci doctor` says where to get it
            continue
        try:
            serials = module.attached() if hasattr(module, "attached") else []
        except SourceError as error:
            notes.append(str(error))
            continue
        found += [{"device": name, "serial": serial, "source": f"{name}://usb?serial={serial}"} for serial in serials]
    return found
