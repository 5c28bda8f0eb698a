"""``bci devices``."""

from bci.common import job
from bci.diagnostics.connected import amplifiers, known_devices, lsl_streams
from bci.errors import InputError
from bci.results import DevicesResult
from bci.spelling import option
from drivers.address import Address, scheme_of
from drivers.devices.catalogue import load
from drivers.triggers.output import BOXES, serial_ports


@job
def devices(*, impedances: str | None = None, network: bool = False) -> DevicesResult:
    """List what can be named as a source, and what is connected now.

    With ``impedances``, measure those of that eego amplifier instead, in ohms.
    """
    if impedances is not None:
        if scheme_of(impedances) != "eego" or Address(impedances).route not in ("", "usb"):
            raise InputError(
                f"Impedances come from an eego through its SDK. Write {option('impedances', 'eego://usb')}."
            )
        return {"impedances": load("eego.amplifier:impedances")(Address(impedances)), "notes": []}
    notes = []
    if not network:
        notes.append(f"LSL looked on this machine only; add {option('network', True)} for the others.")
    return {
        "devices": known_devices(),
        "trigger_outputs": [{"title": box.title, "output": f"{name}:PORT"} for name, box in BOXES.items()],
        "streams": lsl_streams(network=network),
        "amplifiers": amplifiers(notes),
        "ports": serial_ports(),
        "notes": notes,
    }
