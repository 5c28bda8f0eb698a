"""An eego amplifier through the SDK: EEG, and impedances."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.direct import Direct, electrodes
from drivers.devices.eego.sdk import EegSettings, Input, Sdk
from drivers.trigger_line import TriggerLine

_SETTINGS = ("serial", "rate", "channels", "bipolar", "range", "bipolar_range", "mask", "build", "library")
_LOW_BATTERY_PERCENT = 20  # the first report
_BATTERY_STEP_PERCENT = 5  # between one report and the next
_BATTERY_CHECK_SECONDS = 30.0
_IMPEDANCE_TIMEOUT = 5.0
_IMPEDANCE_NAMES = {"impedance reference": "REF", "impedance ground": "GND"}


class _Amplifier(NamedTuple):
    """An opened amplifier, with those of its inputs that the user wants."""

    sdk: Sdk
    id: int
    serial: str
    cap_inputs: list[Input]  # which the SDK calls "reference" inputs
    bipolar_inputs: list[Input]


def _choose_serial(address: Address, serials: Sequence[str]) -> str:
    if not serials:
        raise SourceError("No eego amplifier is found. Switch it on, check its cable, and close the eego software.")
    matching = [serial for serial in serials if address.word("serial").lower() in serial.lower()]
    if len(matching) != 1:
        raise address.fault(f"choose one of {', '.join(serials)} with serial=...")
    return matching[0]


@contextmanager
def _open_amplifier(address: Address) -> Iterator[_Amplifier]:
    address.allow(*_SETTINGS)
    with Sdk(address.word("library"), address.integer("build", 0, 0, 10**7)) as sdk:
        ids = sdk.amplifiers()
        serial = _choose_serial(address, list(ids))
        with sdk.opened(ids[serial]):
            inputs = sdk.inputs(ids[serial])
            cap = [entry for entry in inputs if entry.type == "reference"]
            bipolar = [entry for entry in inputs if entry.type == "bipolar"]
            n_cap = address.integer("channels", len(cap), 1, len(cap))
            n_bipolar = address.integer("bipolar", len(bipolar), 0, len(bipolar))
            yield _Amplifier(sdk, ids[serial], serial, cap[:n_cap], bipolar[:n_bipolar])


def _supported_value(address: Address, name: str, supported: Sequence[float]) -> float:
    """Read a setting that must be one of the values that the amplifier supports. The default is the first."""
    if not supported:
        return address.number(name, 0, 0, 1e6)
    value = address.number(name, supported[0], 0, 1e6)
    if not any(math.isclose(value, candidate) for candidate in supported):
        listed = ", ".join(f"{candidate:g}" for candidate in supported)
        raise address.fault(f"this amplifier's {name} can be {listed}")
    return min(supported, key=lambda candidate: abs(candidate - value))


def _indices_of(columns: Sequence[Input], input_type: str) -> list[int]:
    return [index for index, column in enumerate(columns) if column.type == input_type]


def _aux_channel(column: Input, index: int) -> Channel:
    if column.type == "trigger":
        return Channel(name="Trigger", type="trigger")
    if column.type == "counter":
        return Channel(name="Counter")
    return Channel(name=f"{column.type}{index + 1}")


def impedances(address: Address) -> dict[str, float]:
    """Measure each electrode's impedance in ohms, and those of the reference and the ground."""
    with (
        _open_amplifier(address) as amplifier,
        amplifier.sdk.stream(amplifier.id, amplifier.cap_inputs, None) as (columns, read),
    ):
        deadline = time.monotonic() + _IMPEDANCE_TIMEOUT
        rows = read()
        while not len(rows):
            if time.monotonic() > deadline:
                raise SourceError("The eego amplifier sends no impedances. Check the cap's connector.")
            time.sleep(0.05)
            rows = read()
    ohms = {}
    for number, index in enumerate(_indices_of(columns, "reference"), 1):
        ohms[f"Ch{number}"] = float(rows[-1, index])
    for index, column in enumerate(columns):
        if column.type in _IMPEDANCE_NAMES:
            ohms[_IMPEDANCE_NAMES[column.type]] = float(rows[-1, index])
    return ohms


class Eego(Direct):
    """The driver for ``eego://usb``. A row holds the cap, the bipolar inputs, and then the SDK's other channels."""

    def _open(self, address: Address) -> None:
        amplifier = self._closing.enter_context(_open_amplifier(address))
        self._amplifier = amplifier
        sdk = amplifier.sdk
        settings = EegSettings(
            sfreq=int(_supported_value(address, "rate", sdk.rates(amplifier.id))),
            cap_range=_supported_value(address, "range", sdk.ranges(amplifier.id, "reference")),
            bipolar_range=_supported_value(address, "bipolar_range", sdk.ranges(amplifier.id, "bipolar")),
        )
        inputs = amplifier.cap_inputs + amplifier.bipolar_inputs
        columns, self._read_rows = self._closing.enter_context(sdk.stream(amplifier.id, inputs, settings))

        cap = _indices_of(columns, "reference")
        bipolar = _indices_of(columns, "bipolar")
        voltages = cap + bipolar
        others = [index for index in range(len(columns)) if index not in voltages]
        self._column_order = voltages + others
        self._scales = np.array([1e6] * len(voltages) + [1.0] * len(others))  # volts become µV

        channels = electrodes([f"Ch{number + 1}" for number in range(len(cap))])
        channels += electrodes([f"BIP{number + 1}" for number in range(len(bipolar))], "exg")
        ranges = f"{settings.cap_range:g} V and {settings.bipolar_range:g} V"
        info = StreamInfo(
            name="eego",
            kind="eeg",
            sfreq=settings.sfreq,
            channels=tuple(channels),
            dtype="float64",
            described=False,
            origin=f"eego {amplifier.serial}, SDK build {sdk.version}, ranges {ranges}",
        )
        extras = [_aux_channel(columns[index], index) for index in others]
        self._describe(info, extras, TriggerLine(address.mask()), counter="Counter")
        self._next_battery_check = 0.0
        self._battery_threshold = _LOW_BATTERY_PERCENT

    def _fetch(self, timeout: float) -> np.ndarray | None:
        if time.monotonic() >= self._next_battery_check:
            self._next_battery_check = time.monotonic() + _BATTERY_CHECK_SECONDS
            self._check_battery()
        rows = self._read_rows()
        if not len(rows):
            self._idle(timeout)
            return None
        return np.asarray(rows[:, self._column_order] * self._scales)

    def _check_battery(self) -> None:
        battery = self._amplifier.sdk.battery(self._amplifier.id)
        if battery is None:
            return
        level, charging = battery
        if not charging and level <= self._battery_threshold:
            self._battery_threshold = level - _BATTERY_STEP_PERCENT
            self.report("battery", f"The eego's battery is at {level} %. Charge it at the next break.", level=level)
