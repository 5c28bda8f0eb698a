"""The g.USBamp through g.tec's gAPI on Linux."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_ubyte, c_uint, c_ulong, c_ushort, c_void_p
from typing import Any

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.gusbamp.common import N_INPUTS, GUsbAmp
from drivers.devices.library import Library

LIBRARY = Library(
    title="g.tec's gAPI library",
    others=("libgUSBampAPI.so", "libgusbampapi.so", "libgusbampapi.so.1"),
    advice="It is the g.USBamp C API for Linux, which g.tec supplies; without it, use gusbamp://lsl.",
)
_NONE, _AUTOMATIC = -2, -1
_SCAN_BYTES = 4 * (N_INPUTS + 1)


class _Configuration(ctypes.Structure):
    """As in the header of 2011. The spare room is for a later release that reads on past it."""

    _fields_ = (
        ("sample_rate", c_ushort),
        ("number_of_scans", c_int),
        ("enable_trigger_line", c_uint),
        ("slave_mode", c_uint),
        ("enable_sc", c_uint),
        ("common_ground", c_uint * 4),
        ("common_reference", c_uint * 4),
        ("mode", c_int),
        ("scan_dio", c_uint),
        ("version", c_float),
        ("bandpass", c_int * N_INPUTS),
        ("notch", c_int * N_INPUTS),
        ("bipolar", c_int * N_INPUTS),
        ("analog_in_channel", c_ubyte * N_INPUTS),
        ("num_analog_in", c_ulong),
        ("ao_config", c_void_p),
        ("spare", c_ubyte * 256),
    )


_FUNCTIONS = {
    "UpdateDevices": (c_uint,),
    "GetDeviceListSize": (c_ulong,),
    "GetDeviceList": (POINTER(c_char_p),),
    "FreeDeviceList": (c_uint, POINTER(c_char_p), c_ulong),
    "SetConfiguration": (c_uint, c_char_p, c_void_p),
    "GetSamplesAvailable": (c_int, c_char_p),  # this and the next count bytes
    "GetData": (c_int, c_char_p, c_void_p, c_ulong),
    **dict.fromkeys(("OpenDevice", "CloseDevice", "StartAcquisition", "StopAcquisition"), (c_uint, c_char_p)),
}


def attached(path: str = "") -> list[str]:
    """The names of the amplifiers that are switched on."""
    api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
    if not api["UpdateDevices"]() or not (count := api["GetDeviceListSize"]()) or not (names := api["GetDeviceList"]()):
        return []
    serials = [names[at].decode("latin-1") for at in range(count)]
    api["FreeDeviceList"](names, count)
    return serials


class GUsbAmpGapi(GUsbAmp):
    def _open(self, address: Address) -> None:
        setup, path = self._setup(address), address.word("library")
        self._api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
        serials = attached(path)
        serial = setup.serial or self._only(serials)
        self._name = serial.encode("latin-1", "replace")
        self._call("OpenDevice")
        self._closing.callback(self._api["CloseDevice"], self._name)
        # All 16 inputs are read, which is the one layout of a scan that is known.
        self._configuration = _Configuration(
            sample_rate=setup.rate,
            number_of_scans=_AUTOMATIC,
            enable_trigger_line=1,
            common_ground=(setup.common,) * 4,
            common_reference=(setup.common,) * 4,
            scan_dio=1,
            bandpass=(_NONE,) * N_INPUTS,
            notch=(_NONE,) * N_INPUTS,
            bipolar=(_NONE,) * N_INPUTS,
            analog_in_channel=tuple(range(1, N_INPUTS + 1)),
            num_analog_in=N_INPUTS,
        )
        self._call("SetConfiguration", byref(self._configuration))
        self._announce(setup, serial)
        self._columns, self._rest = [*range(setup.n_channels), N_INPUTS], b""
        self._call("StartAcquisition")
        self._closing.callback(self._api["StopAcquisition"], self._name)

    def _fetch(self, timeout: float) -> np.ndarray | None:
        if (size := self._api["GetSamplesAvailable"](self._name)) > 0:
            buffer = ctypes.create_string_buffer(size)
            size = self._api["GetData"](self._name, buffer, size)
        if size < 0:
            raise SourceError(f"gAPI could not read from the g.USBamp (error {size})")
        if size == 0:
            self._idle(timeout)
            return None
        data = self._rest + buffer.raw[:size]
        whole = len(data) - len(data) % _SCAN_BYTES
        self._rest = data[whole:]
        return np.frombuffer(data[:whole], np.float32).reshape(-1, N_INPUTS + 1)[:, self._columns]

    def _call(self, name: str, *arguments: Any) -> None:
        if self._api[name](self._name, *arguments) != 1:
            raise SourceError(
                f"gAPI could not do GT_{name} on {self._name.decode('latin-1')}. Check the amplifier's power and "
                "cable and your right to its USB device, and close other programs that use it."
            )
