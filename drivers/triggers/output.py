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
_ALL_LOW = b"\0"
_ALL_HIGH = b"\xff"


class Box(NamedTuple):
    """A model of trigger box, which puts each byte from its serial port on eight output lines."""

    title: str
    baud: int
    fixed_pulse: float  # seconds after which the box returns to 0 by itself; 0 if it holds a code
    parks_high: bool = False  # whether its maker wants all lines set high before closing


# The baud rate is not a setting, because an MMBT-S that is opened at 1200 baud starts its bootloader.
BOXES = {
    "mmbt-s": Box("Neurospec MMBT-S", 9600, 0.008),
    "triggerbox": Box("Brain Products TriggerBox", 9600, 0.0, parks_high=True),
    "triggerbox-plus": Box("Brain Products TriggerBox Plus", 2_000_000, 0.0),
    "biosemi-usb": Box("BioSemi USB trigger interface", 115_200, 0.008),
}
USB_IDS = {(0x2341, 0x8037): "mmbt-s"}  # any Arduino Micro has this id, so it is only a hint


class TriggerOutput(ABC):
    """An open output for trigger codes. It comes from ``open_triggers``, and is a context manager."""

    def send(self, code: int) -> float:
        """Send a code from 1 to 255, and return the ``time.perf_counter()`` at which it left.

        It returns at once, unless the previous code is still on the lines.
        """
        if isinstance(code, bool) or code not in range(1, 256):
            raise SourceError(f"A trigger code is a whole number from 1 to 255, got {code!r}.")
        return self._send(int(code))

    @abstractmethod
    def _send(self, code: int) -> float:
        """Send a code that has been checked, and return the time at which it left."""

    @abstractmethod
    def close(self) -> None:
        """End the last pulse and release the output."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _SerialTriggers(TriggerOutput):
    """A trigger box on a serial port. If the box holds its code, a timer ends each pulse by writing 0."""

    def __init__(self, address: Address, extra_settings: tuple[str, ...]) -> None:
        self._box = BOXES[address.scheme]
        self._read_settings(address, extra_settings)
        self._port_name = address.place or _only_port(address)
        self._lock = threading.Lock()
        self._ready_time = 0.0  # from which the next code may be sent
        self._pulse_timer: threading.Timer | None = None
        self._port = self._open_port()
        if self._holds_code:
            try:
                self._write(_ALL_LOW)
            except SourceError:
                self._port.close()
                raise
            self._ready_time = time.perf_counter() + _REST_SECONDS

    def _read_settings(self, address: Address, extra_settings: tuple[str, ...]) -> None:
        box = self._box
        allowed = []
        self._holds_code = not box.fixed_pulse
        if address.scheme == "mmbt-s":  # with its switch at S it holds a code, and software cannot see the switch
            allowed.append("switch")
            self._holds_code = address.choice("switch", "p", ("p", "s")) == "s"
        if self._holds_code:
            allowed.append("pulse")
        if not box.fixed_pulse:
            allowed.append("park")
        address.allow(*allowed, *extra_settings)
        self._pulse_seconds = address.number("pulse", 0.01, 0.001, 5) if self._holds_code else box.fixed_pulse
        self._final_bytes = _ALL_HIGH if address.switch("park", box.parks_high) else b""

    def _open_port(self) -> Any:
        import serial

        try:
            return serial.Serial(self._port_name, self._box.baud, timeout=0, write_timeout=0.5, exclusive=True)
        except (OSError, ValueError) as error:
            raise SourceError(
                f"The {self._box.title} does not open on {self._port_name}: {error}. "
                "'bci doctor' lists the ports and their fixes."
            ) from None

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise SourceError(
                f"The {self._box.title} on {self._port_name} takes no code: {error}. Check its cable."
            ) from None

    def _end_pulse(self) -> None:
        with suppress(SourceError):  # the next code meets the same fault, and raises it
            self._write(_ALL_LOW)
        self._ready_time = time.perf_counter() + _REST_SECONDS

    def _wait_until_ready(self) -> None:
        """Wait for the end of the last pulse, and of the rest after it."""
        if self._pulse_timer:
            self._pulse_timer.join()
        time.sleep(max(self._ready_time - time.perf_counter(), 0.0))

    def _send(self, code: int) -> float:
        with self._lock:
            self._wait_until_ready()
            self._write(bytes([code]))
            sent_time = time.perf_counter()
            self._ready_time = sent_time + self._pulse_seconds + _REST_SECONDS
            if self._holds_code:
                self._pulse_timer = threading.Timer(self._pulse_seconds, self._end_pulse)
                self._pulse_timer.start()
            return sent_time

    def close(self) -> None:
        with self._lock:
            if self._port.is_open:
                self._wait_until_ready()
                with suppress(SourceError):
                    self._write(self._final_bytes)
                self._port.close()


class _LslTriggers(TriggerOutput):
    """An LSL outlet with one int32 channel at no fixed rate, which is what Aurora's trigger input reads."""

    def __init__(self, address: Address, extra_settings: tuple[str, ...], network: bool) -> None:
        address.allow(*extra_settings)
        name = address.place
        if not name.strip() or not name.isprintable():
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


def _likely_box(port: Any) -> str:
    """Guess the key in ``BOXES`` from a port's description or USB id. It is empty if nothing fits."""
    description = f"{port.description} {port.product}".lower().replace(" ", "")
    if "triggerboxplus" in description:
        return "triggerbox-plus"
    if "triggerbox" in description:
        return "triggerbox"
    return USB_IDS.get((port.vid or 0, port.pid or 0), "")


def serial_ports() -> list[dict[str, str]]:
    """List the serial ports that have a hardware id, such as USB ones, each with the box that it looks like, if any."""
    from serial.tools.list_ports import comports

    return [
        {"port": port.device, "description": port.description, "box": _likely_box(port)}
        for port in sorted(comports())
        if port.hwid != "n/a"
    ]


def _only_port(address: Address) -> str:
    """Return the one port that looks like the box in the address. Raise if there is none, or more than one."""
    ports = [port["port"] for port in serial_ports() if port["box"] == address.scheme]
    if len(ports) != 1:
        raise address.fault(f"name the port, as in {address.scheme}:COM3 or {address.scheme}:/dev/ttyACM0")
    return ports[0]


def open_address(address: Address, network: bool, extra_settings: tuple[str, ...] = ()) -> TriggerOutput:
    """Open the trigger output at a parsed address. ``extra_settings`` are allowed too, for the caller to read."""
    if address.scheme == "lsl":
        return _LslTriggers(address, extra_settings, network)
    if address.scheme not in BOXES:
        raise address.fault(f"a trigger output is lsl:NAME, or BOX:PORT with one of {', '.join(BOXES)}")
    return _SerialTriggers(address, extra_settings)


def open_triggers(output: str, *, network: bool = False) -> TriggerOutput:
    """Open an output for trigger codes.

    ``output`` is ``mmbt-s:PORT``, ``triggerbox:PORT``, ``triggerbox-plus:PORT``, ``biosemi-usb:PORT`` or ``lsl:NAME``.
    ``network`` lets other machines find an LSL output. A failure raises ``SourceError``.
    """
    return open_address(Address(output), network)
