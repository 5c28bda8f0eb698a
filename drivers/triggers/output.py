"""Sending trigger codes: to a box on a serial port, or as LSL markers."""

import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, NamedTuple, Self

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.lsl.library import load

_REST_SECONDS = 0.004  # at 0 between two codes, so that an amplifier sees two


class Box(NamedTuple):
    title: str
    baud: int
    own_pulse: float  # seconds after which the box returns to 0 by itself; 0 if it holds a code
    parks: bool = False  # its maker has all lines set before closing


# The rate is no setting: an MMBT-S that is opened at 1200 baud starts its bootloader.
BOXES = {
    "mmbt-s": Box("Neurospec MMBT-S", 9600, 0.008),
    "triggerbox": Box("Brain Products TriggerBox", 9600, 0.0, parks=True),
    "triggerbox-plus": Box("Brain Products TriggerBox Plus", 2_000_000, 0.0),
    "biosemi-usb": Box("BioSemi USB trigger interface", 115_200, 0.008),
}
USB_IDS = {(0x2341, 0x8037): "mmbt-s"}  # that of any Arduino Micro, so it is only a hint


class TriggerOutput(ABC):
    """Comes from ``open_triggers``, and is a context manager."""

    def send(self, code: int) -> float:
        """Send a code from 1 to 255, and give the ``time.perf_counter()`` at which it left.

        It returns at once, unless the code before is still on the lines.
        """
        if isinstance(code, bool) or code not in range(1, 256):
            raise SourceError(f"A trigger code is a whole number from 1 to 255, got {code!r}.")
        return self._send(int(code))

    @abstractmethod
    def _send(self, code: int) -> float: ...

    @abstractmethod
    def close(self) -> None:
        """End the last pulse and release the output."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _SerialTriggers(TriggerOutput):
    def __init__(self, address: Address, also: tuple[str, ...]) -> None:
        import serial

        self._box = box = BOXES[address.scheme]
        has_switch = address.scheme == "mmbt-s"
        holds = not box.own_pulse or (has_switch and address.choice("switch", "p", ("p", "s")) == "s")
        address.allow(*(["switch"] * has_switch), *(["pulse"] * holds), *(["park"] * (not box.own_pulse)), *also)
        self._holds, self._pulse = holds, address.number("pulse", 0.01, 0.001, 5) if holds else box.own_pulse
        self._parting = b"\xff" if address.switch("park", box.parks) else b""
        self._name = address.place or _only_port(address)
        self._lock, self._free_at = threading.Lock(), 0.0
        self._reset: threading.Timer | None = None
        try:
            self._port = serial.Serial(self._name, box.baud, timeout=0, write_timeout=0.5, exclusive=True)
        except (OSError, ValueError) as error:
            raise SourceError(
                f"The {box.title} does not open on {self._name}: {error}. 'bci doctor' lists the ports and their fixes."
            ) from None
        if holds:
            try:
                self._write(b"\0")
            except SourceError:
                self._port.close()
                raise
            self._free_at = time.perf_counter() + _REST_SECONDS

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise SourceError(
                f"The {self._box.title} on {self._name} takes no code: {error}. Check its cable."
            ) from None

    def _end_pulse(self) -> None:
        with suppress(SourceError):  # the next code meets the same fault, and raises it
            self._write(b"\0")
        self._free_at = time.perf_counter() + _REST_SECONDS

    def _await_rest(self) -> None:
        if self._reset:
            self._reset.join()
        time.sleep(max(self._free_at - time.perf_counter(), 0.0))

    def _send(self, code: int) -> float:
        with self._lock:
            self._await_rest()
            self._write(bytes([code]))
            sent = time.perf_counter()
            self._free_at = sent + self._pulse + _REST_SECONDS
            if self._holds:
                self._reset = threading.Timer(self._pulse, self._end_pulse)
                self._reset.start()
            return sent

    def close(self) -> None:
        with self._lock:
            if self._port.is_open:
                self._await_rest()
                with suppress(SourceError):
                    self._write(self._parting)
                self._port.close()


class _LslTriggers(TriggerOutput):
    """One channel of int32 at no fixed rate, which is what Aurora's trigger input reads."""

    def __init__(self, address: Address, also: tuple[str, ...], network: bool) -> None:
        address.allow(*also)
        if not (name := address.place).strip() or not name.isprintable():
            raise address.fault("give the stream's name, as in lsl:Trigger")
        pylsl = load(network=network)
        self._outlet: Any = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "int32", f"triggers-{name}"))

    def _send(self, code: int) -> float:
        if self._outlet is None:
            raise SourceError("The trigger output is closed. Open it again.")
        self._outlet.push_sample([code])
        return time.perf_counter()

    def close(self) -> None:
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(0.2)  # LSL cannot tell when the last code has left
        self._outlet = None


def serial_ports() -> list[dict[str, str]]:
    """The USB serial ports and their like, each with the box that it looks like, if any."""
    from serial.tools.list_ports import comports

    ports = []
    for port in sorted(comports()):
        if port.hwid != "n/a":
            words = f"{port.description} {port.product}".lower().replace(" ", "")
            named = next((key for key in ("triggerbox-plus", "triggerbox") if key.replace("-", "") in words), "")
            box = named or USB_IDS.get((port.vid or 0, port.pid or 0), "")
            ports.append({"port": port.device, "description": port.description, "box": box})
    return ports


def _only_port(address: Address) -> str:
    ports = [port["port"] for port in serial_ports() if port["box"] == address.scheme]
    if len(ports) != 1:
        raise address.fault(f"name the port, as in {address.scheme}:COM3 or {address.scheme}:/dev/ttyACM0")
    return ports[0]


def open_address(address: Address, network: bool, also: tuple[str, ...] = ()) -> TriggerOutput:
    """``also`` names the settings that the caller reads itself."""
    if address.scheme == "lsl":
        return _LslTriggers(address, also, network)
    if address.scheme not in BOXES:
        raise address.fault(f"a trigger output is lsl:NAME, or BOX:PORT with one of {', '.join(BOXES)}")
    return _SerialTriggers(address, also)


def open_triggers(output: str, *, network: bool = False) -> TriggerOutput:
    """Open ``mmbt-s:PORT``, ``triggerbox:PORT``, ``triggerbox-plus:PORT``, ``biosemi-usb:PORT`` or ``lsl:NAME``."""
    return open_address(Address(output), network)
