"""An eego amplifier through the SDK: EEG, and impedances."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import Channel, StreamInfo
from drivers.devices.direct import Direct, electrodes
from drivers.devices.eego.sdk import Input, Sdk
from drivers.trigger_line import TriggerLine

_SETTINGS = ("serial", "rate", "channels", "bipolar", "range", "bipolar_range", "mask", "build", "library")
_LOW_BATTERY = 20
_BATTERY_SECONDS = 30.0
_IMPEDANCE_SECONDS = 5.0


@contextmanager
def _amplifier(address: Address) -> Iterator[tuple[Sdk, int, str, list[Input]]]:
    """The opened amplifier with its serial number, and the reference and bipolar inputs that are wanted."""
    address.allow(*_SETTINGS)
    with Sdk(address.word("library"), address.integer("build", 0, 0, 10**7)) as sdk:
        found = sdk.amplifiers()
        serials = [serial for serial in found if address.word("serial").lower() in serial.lower()]
        if not found:
            raise SourceError("No eego amplifier is found. Switch it on, check its cable, and close the eego software.")
        if len(serials) != 1:
            raise address.fault(f"choose one of {', '.join(found)} with serial=...")
        amplifier = found[serials[0]]
        with sdk.opened(amplifier):
            inputs, wanted = sdk.inputs(amplifier), []
            for kind, setting, least in (("reference", "channels", 1), ("bipolar", "bipolar", 0)):
                own = [one for one in inputs if one.type == kind]
                wanted += own[: address.integer(setting, len(own), least, len(own))]
            yield sdk, amplifier, serials[0], wanted


def _offered(address: Address, name: str, offers: Sequence[float]) -> float:
    """The user's choice among what the amplifier has, by default its first."""
    value = address.number(name, offers[0] if offers else 0, 0, 1e6)
    if offers and not any(math.isclose(value, offer) for offer in offers):
        raise address.fault(f"this amplifier's {name} can be {', '.join(f'{offer:g}' for offer in offers)}")
    return min(offers, key=lambda offer: abs(offer - value), default=value)


def impedances(address: Address) -> dict[str, float]:
    """Each electrode's impedance in ohms."""
    with _amplifier(address) as (sdk, amplifier, _, inputs):
        wanted = [one for one in inputs if one.type == "reference"]
        with sdk.stream(amplifier, wanted, None) as (columns, read):
            deadline = time.monotonic() + _IMPEDANCE_SECONDS
            while not len(rows := read()):
                if time.monotonic() > deadline:
                    raise SourceError("The eego amplifier sends no impedances. Check the cap's connector.")
                time.sleep(0.05)
    cap = [at for at, column in enumerate(columns) if column.type == "reference"]
    names = {at: f"Ch{number}" for number, at in enumerate(cap, 1)}
    others = {"impedance reference": "REF", "impedance ground": "GND"}
    names |= {at: others[column.type] for at, column in enumerate(columns) if column.type in others}
    return {name: float(rows[-1, at]) for at, name in names.items()}


class Eego(Direct):
    def _open(self, address: Address) -> None:
        self._sdk, self._id, serial, inputs = self._closing.enter_context(_amplifier(address))
        rate = int(_offered(address, "rate", self._sdk.rates(self._id)))
        spans = (
            _offered(address, "range", self._sdk.ranges(self._id, "reference")),
            _offered(address, "bipolar_range", self._sdk.ranges(self._id, "bipolar")),
        )
        columns, self._read = self._closing.enter_context(self._sdk.stream(self._id, inputs, (rate, *spans)))
        cap, bipolar = ([at for at, c in enumerate(columns) if c.type == kind] for kind in ("reference", "bipolar"))
        others = [at for at in range(len(columns)) if at not in cap + bipolar]
        self._columns = cap + bipolar + others
        self._factors = np.array([1e6] * len(cap + bipolar) + [1.0] * len(others))
        channels = electrodes([f"Ch{n + 1}" for n in range(len(cap))])
        channels += electrodes([f"BIP{n + 1}" for n in range(len(bipolar))], "exg")
        known = {"trigger": Channel(name="Trigger", type="trigger"), "counter": Channel(name="Counter")}
        extras = [known.get(columns[at].type, Channel(name=f"{columns[at].type}{at + 1}")) for at in others]
        info = StreamInfo(
            name="eego",
            kind="eeg",
            sfreq=rate,
            channels=tuple(channels),
            dtype="float64",
            described=False,
            origin=f"eego {serial}, SDK build {self._sdk.version}, ranges {spans[0]:g} V and {spans[1]:g} V",
        )
        self._describe(info, extras, TriggerLine(address.mask()), counter="Counter")
        self._battery_due, self._battery_told = 0.0, _LOW_BATTERY + 5

    def _fetch(self, timeout: float) -> np.ndarray | None:
        if time.monotonic() >= self._battery_due:
            self._battery_due = time.monotonic() + _BATTERY_SECONDS
            level, charging = self._sdk.battery(self._id) or (100, True)
            if not charging and level <= self._battery_told - 5:
                self._battery_told = level
                self.report("battery", f"The eego's battery is at {level} %. Charge it at the next break.", level=level)
        if len(rows := self._read()):
            return np.asarray(rows[:, self._columns] * self._factors)
        self._idle(timeout)
        return None
