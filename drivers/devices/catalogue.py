"""The catalogue of devices, which says what driver a source string opens."""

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

ENTRY_POINTS = "hybrid_bci.drivers"  # the group under which other packages register drivers


@dataclass(frozen=True, kw_only=True)
class Device:
    """A built-in device and the routes by which it connects. Modules are named relative to ``drivers.devices``."""

    title: str
    sources: tuple[str, ...]  # an example source string for each route
    usb: str = ""  # the driver for DEVICE://usb, as module:class
    tcp: str = ""  # the driver for DEVICE://HOST:PORT, likewise
    has_lsl: bool = True  # whether its vendor has a program that sends LSL
    library: str = ""  # the module with its vendor's LIBRARY, and perhaps with `attached`, which lists amplifiers


_GUSBAMP_DRIVERS = {"dll": "gusbamp.dll:GUsbAmpDll", "gapi": "gusbamp.gapi:GUsbAmpGapi"}
_DEFAULT_GUSBAMP_API = "dll" if sys.platform == "win32" else "gapi"
DEVICES = {
    "gusbamp": Device(
        title="g.tec g.USBamp",
        sources=("gusbamp://lsl", "gusbamp://usb?rate=256"),
        usb=_GUSBAMP_DRIVERS[_DEFAULT_GUSBAMP_API],
        library=f"gusbamp.{_DEFAULT_GUSBAMP_API}",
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
    """Import a module of ``drivers.devices``. With ``module:attribute``, return that attribute of it."""
    module_name, _, attribute = name.partition(":")
    module = import_module(f"drivers.devices.{module_name}")
    return getattr(module, attribute) if attribute else module


def third_party() -> dict[str, EntryPoint]:
    """Return the drivers that other packages have registered, by scheme. Built-in schemes cannot be replaced."""
    reserved = (*DEVICES, "boxy", "lsl", "file", "sim")
    registered = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    return {scheme: point for scheme, point in registered.items() if scheme not in reserved}


def _means_usb(address: Address, device: Device) -> bool:
    """Whether the address asks for the USB route rather than for the TCP one."""
    if address.route:
        return address.route == "usb"
    if device.tcp and address.has("channels"):  # biosemi?channels=73 means ActiView on this machine
        return False
    return bool(device.usb)


def opener(address: Address) -> Callable[[], Driver]:
    """Return a function that opens a built-in device by its direct route, anew on each call."""
    if address.scheme == "boxy":
        return partial(load("imagent.follower:BoxyFollower"), address)
    device = DEVICES[address.scheme]
    driver_name = device.usb if _means_usb(address, device) else device.tcp
    if not driver_name or address.route == "lsl":
        raise address.fault(f"the {device.title} is reached as {' or '.join(device.sources)}")
    if address.scheme == "gusbamp":
        driver_name = _GUSBAMP_DRIVERS[address.choice("api", _DEFAULT_GUSBAMP_API, _GUSBAMP_DRIVERS)]
    return partial(load(driver_name), address)


def open_third_party(point: EntryPoint, source: str) -> Driver:
    """Open another package's driver with the source string. Any failure of it becomes a ``SourceError``."""
    try:
        driver: Driver = point.load()(source)
        has_streams = isinstance(driver, Driver) and len(driver.streams) > 0
    except SourceError:
        raise
    except Exception as error:
        raise SourceError(
            f"The driver '{point.name}' ({point.value}) failed: {type(error).__name__}: {error}. "
            "Check the source, or ask the driver's author."
        ) from error
    if not (has_streams and all(isinstance(info, StreamInfo) for info in driver.streams)):
        raise SourceError(f"The driver '{point.name}' ({point.value}) gave no Driver with streams. Tell its author.")
    return driver
