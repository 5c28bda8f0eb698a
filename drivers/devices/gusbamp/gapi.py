"""The g.USBamp through g.tec's gAPI on Linux."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_ubyte, c_uint, c_ulong, c_ushort, c_void_p
from typing import Any

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.gusbamp.common import N_GROUPS, N_INPUTS, GUsbAmp, Settings, only_serial, read_settings
from drivers.devices.library import Library

LIBRARY = Library(
    title="g.tec's gAPI library",
    others=("libgUSBampAPI.so", "libgusbampapi.so", "libgusbampapi.so.1"),
    advice="It is the g.USBamp C API for Linux, which g.tec supplies; without it, use gusbamp://lsl.",
)
_OFF = -2  # for a filter or a bipolar derivation
_AUTOMATIC = -1  # for the number of scans per transfer
_SCAN_BYTES = 4 * (N_INPUTS + 1)  # a float32 for each input, and one for the trigger channel


class _Configuration(ctypes.Structure):
    """gAPI's configuration of an amplifier, laid out as in its header of 2011.

    The spare bytes at the end are for a later release that reads on past that layout.
    """

    _fields_ = (
        ("sample_rate", c_ushort),
        ("number_of_scans", c_int),
        ("enable_trigger_line", c_uint),
        ("slave_mode", c_uint),
        ("enable_sc", c_uint),
        ("common_ground", c_uint * N_GROUPS),
        ("common_reference", c_uint * N_GROUPS),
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
    "OpenDevice": (c_uint, c_char_p),
    "CloseDevice": (c_uint, c_char_p),
    "StartAcquisition": (c_uint, c_char_p),
    "StopAcquisition": (c_uint, c_char_p),
}


def attached(path: str = "") -> list[str]:
    """List the serial numbers of the amplifiers that are switched on. gAPI uses them as device names."""
    api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
    if not api["UpdateDevices"]():
        return []
    count = api["GetDeviceListSize"]()
    if not count:
        return []
    names = api["GetDeviceList"]()
    if not names:
        return []
    serials = [names[index].decode("latin-1") for index in range(count)]
    api["FreeDeviceList"](names, count)
    return serials


def _configuration(settings: Settings) -> _Configuration:
    """Configure all 16 inputs, however many are wanted, since that is the only layout of a scan that is known."""
    return _Configuration(
        sample_rate=settings.rate,
        number_of_scans=_AUTOMATIC,
        enable_trigger_line=1,
        common_ground=(settings.common,) * N_GROUPS,
        common_reference=(settings.common,) * N_GROUPS,
        scan_dio=1,
        bandpass=(_OFF,) * N_INPUTS,
        notch=(_OFF,) * N_INPUTS,
        bipolar=(_OFF,) * N_INPUTS,
        analog_in_channel=tuple(range(1, N_INPUTS + 1)),
        num_analog_in=N_INPUTS,
    )


class GUsbAmpGapi(GUsbAmp):
    """The driver for ``gusbamp://usb`` on Linux."""

    def _open(self, address: Address) -> None:
        settings = read_settings(address)
        path = address.word("library")
        self._api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
        serials = attached(path)  # also updates gAPI's list of devices
        serial = settings.serial or only_serial(serials)
        self._device_name = serial.encode("latin-1", "replace")
        self._call("OpenDevice")
        self._closing.callback(self._api["CloseDevice"], self._device_name)

        self._configuration = _configuration(settings)
        self._call("SetConfiguration", byref(self._configuration))
        self._describe_inputs(settings, serial)
        self._columns = [*range(settings.n_channels), N_INPUTS]  # the wanted inputs, and the trigger channel
        self._leftover = b""  # the start of a scan whose end has not been read yet
        self._call("StartAcquisition")
        self._closing.callback(self._api["StopAcquisition"], self._device_name)

    def _fetch(self, timeout: float) -> np.ndarray | None:
        n_bytes = self._api["GetSamplesAvailable"](self._device_name)
        if n_bytes > 0:
            buffer = ctypes.create_string_buffer(n_bytes)
            n_bytes = self._api["GetData"](self._device_name, buffer, n_bytes)
        if n_bytes < 0:
            raise SourceError(f"gAPI could not read from the g.USBamp (error {n_bytes})")
        if n_bytes == 0:
            self._idle(timeout)
            return None
        data = self._leftover + buffer.raw[:n_bytes]
        end_of_scans = len(data) - len(data) % _SCAN_BYTES
        self._leftover = data[end_of_scans:]
        scans = np.frombuffer(data[:end_of_scans], np.float32).reshape(-1, N_INPUTS + 1)
        return scans[:, self._columns]

    def _call(self, name: str, *arguments: Any) -> None:
        if self._api[name](self._device_name, *arguments) != 1:
            serial = self._device_name.decode("latin-1")
            raise SourceError(
                f"gAPI could not do GT_{name} on {serial}. Check the amplifier's power and "
                "cable and your right to its USB device, and close other programs that use it."
            )
