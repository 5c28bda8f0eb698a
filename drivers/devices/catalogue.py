"""Which source string means which driver."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from drivers.address import Address
from drivers.core.base import Driver
from drivers.core.errors import SourceError
from drivers.core.stream import StreamInfo

ENTRY_POINTS = "hybrid_bci.drivers"


@dataclass(frozen=True, kw_only=True)
class Device:
    title: str
    sources: tuple[str, ...]  # an example of each route
    usb: str = ""  # a driver, as module:class
    tcp: str = ""
    has_lsl: bool = True
    library: str = ""  # the module with its vendor's LIBRARY, and perhaps with `attached`, which lists amplifiers


_GUSBAMP = {"dll": "gusbamp.dll:GUsbAmpDll", "gapi": "gusbamp.gapi:GUsbAmpGapi"}
_OWN_API = "dll" if sys.platform == "win32" else "gapi"
DEVICES = {
    "gusbamp": Device(
        title="g.tec g.USBamp",
        sources=("gusbamp://lsl", "gusbamp://usb?rate=256"),
        usb=_GUSBAMP[_OWN_API],
        library=f"gusbamp.{_OWN_API}",
    ),
    "biosemi": Device(
        title="BioSemi ActiveTwo",
        sources=("biosemi://lsl", "biosemi://127.0.0.1:8888?channels=65&rate=2048", "biosemi://usb?cap=64"),
        usb="biosemi.usb:BiosemiUsb",
        tcp="biosemi.actiview:ActiView",
        library="biosemi.usb",
    ),
    "eego": Device(
        title="ANT Neuro eego",
        sources=("eego://lsl", "eego://usb?rate=500"),
        usb="eego.amplifier:Eego",
        library="eego.sdk",
    ),
    "nirscout": Device(
        title="NIRx NIRScout",
        sources=("nirscout://lsl", "nirscout://127.0.0.1:45342"),
        tcp="nirscout:NirScout",
        library="nirscout",
    ),
    "imagent": Device(
        title="ISS Imagent",
        sources=("boxy:RECORD.txt", "imagent://127.0.0.1:5556?rate=40 (experimental)"),
        tcp="imagent.dmc:Dmc",
        has_lsl=False,
    ),
}


def load(name: str) -> Any:
    """One of our device modules, or with ``module:name`` something in it."""
    module, _, attribute = name.partition(":")
    loaded = import_module(f"drivers.devices.{module}")
    return getattr(loaded, attribute) if attribute else loaded


def third_party() -> dict[str, EntryPoint]:
    """The drivers that other packages have installed, by scheme. Ours cannot be replaced."""
    reserved = (*DEVICES, "boxy", "lsl", "file", "sim")
    return {name: point for point in entry_points(group=ENTRY_POINTS) if (name := point.name.lower()) not in reserved}


def opener(address: Address) -> Callable[[], Driver]:
    """What opens one of our devices directly, each time it is called."""
    if address.scheme == "boxy":
        return partial(load("imagent.follower:BoxyFollower"), address)
    device = DEVICES[address.scheme]
    is_usb = address.route == "usb" or not (address.route or (device.tcp and address.has("channels")) or not device.usb)
    name = device.usb if is_usb else device.tcp
    if not name or address.route == "lsl":
        raise address.fault(f"the {device.title} is reached as {' or '.join(device.sources)}")
    if address.scheme == "gusbamp":
        name = _GUSBAMP[address.choice("api", _OWN_API, _GUSBAMP)]
    return partial(load(name), address)


def open_third_party(point: EntryPoint, source: str) -> Driver:
    try:
        driver = point.load()(source)
        described = isinstance(driver, Driver) and len(driver.streams) > 0
    except SourceError:
        raise
    except Exception as error:
        raise SourceError(
            f"The driver '{point.name}' ({point.value}) failed: {type(error).__name__}: {error}. "
            "Check the source, or ask the driver's author."
        ) from error
    if not (described and all(isinstance(info, StreamInfo) for info in driver.streams)):
        raise SourceError(f"The driver '{point.name}' ({point.value}) gave no Driver with streams. Tell its author.")
    opened: Driver = driver
    return opened
