"""``bci devices``."""

from collections.abc import Sequence
from typing import Any

from bci.common import Result, job
from bci.errors import InputError
from drivers.address import Address, scheme_of
from drivers.core.errors import SourceError
from drivers.devices.catalogue import DEVICES, load, third_party
from drivers.lsl import library
from drivers.lsl.discovery import listing, look, source_string
from drivers.lsl.senders import sender_of
from drivers.triggers.output import BOXES, serial_ports


def _stream(found: Any, visible: Sequence[Any]) -> Result:
    sender, source = sender_of(listing(found)), source_string(found, visible)
    if sender and "?" not in source:
        alone = (
            sum((other := sender_of(listing(f))) is not None and other.device == sender.device for f in visible) == 1
        )
        source = f"{sender.device}://lsl" + ("" if alone else f"?name={found.name()}")
    return {
        "name": found.name(),
        "type": found.type(),
        "n_channels": found.channel_count(),
        "sfreq": found.nominal_srate(),
        "host": found.hostname(),
        "device": sender.device if sender else None,
        "source": source,
    }


def _amplifiers(notes: list[str]) -> list[Result]:
    """Those that a vendor's library can list. No server is tried: connecting could take it from its real client."""
    found = []
    for device, module in ((name, load(known.library)) for name, known in DEVICES.items() if known.library):
        try:
            module.LIBRARY.load()
        except SourceError:  # `bci doctor` says where to get it
            continue
        try:
            serials = module.attached() if hasattr(module, "attached") else []
        except SourceError as error:
            notes.append(str(error))
            continue
        found += [{"device": device, "serial": s, "source": f"{device}://usb?serial={s}"} for s in serials]
    return found


@job
def devices(*, impedances: str | None = None, network: bool = False) -> Result:
    """What can be named as a source, and what is connected now. With ``impedances``, an eego's in ohms instead."""
    if impedances is not None:
        if scheme_of(impedances) != "eego" or Address(impedances).route not in ("", "usb"):
            raise InputError("Impedances come from an eego through its SDK. Write --impedances eego://usb.")
        return {"impedances": load("eego.amplifier:impedances")(Address(impedances)), "notes": []}
    notes = [] if network else ["LSL looked on this machine only; add --network for the others."]
    visible = look(library.load(network=network))
    known = [{"name": name, "title": device.title, "sources": list(device.sources)} for name, device in DEVICES.items()]
    known += [
        {"name": name, "title": f"from {point.dist.name if point.dist else point.module}", "sources": [f"{name}:..."]}
        for name, point in third_party().items()
    ]
    return {
        "devices": known,
        "trigger_outputs": [{"title": box.title, "output": f"{name}:PORT"} for name, box in BOXES.items()],
        "streams": [_stream(found, visible) for found in visible],
        "amplifiers": _amplifiers(notes),
        "ports": serial_ports(),
        "notes": notes,
    }
