"""The g.USBamp through gUSBamp.dll on Windows, with several overlapped transfers always queued."""

import ctypes
from collections import deque
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_size_t, c_ubyte, c_uint16, c_uint32, c_void_p
from typing import Any, NamedTuple

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.gusbamp.common import (
    N_GROUPS,
    N_INPUTS,
    SCANS_PER_TRANSFER,
    GUsbAmp,
    Settings,
    only_serial,
    read_settings,
)
from drivers.devices.library import Library, text_of

LIBRARY = Library(
    title="g.tec's gUSBamp.dll",
    windows=(
        "gUSBamp.dll",
        r"C:\Program Files\gtec\gUSBampCAPI\API\x64\gUSBamp.dll",
        r"C:\Program Files\gtec\gUSBampCAPI\API\Win32\gUSBamp.dll",
    ),
    advice="It comes with the g.USBamp C API, which g.tec supplies; with g.NEEDaccess alone, use gusbamp://lsl.",
    stdcall=True,
)
_HEADER_BYTES = 38  # before the samples of each transfer
_N_QUEUED = 16  # transfers, which hold half a second
_N_USB_PORTS = 32
_WAIT_TIMEOUT = 258  # a result of WaitForSingleObject
_NORMAL_MODE = 0
_NO_FILTER = -1
_DLL_VERSIONS = {"UA": 2, "UB": 3}  # that the hardware needs, by the start of its serial number


class _Groups(ctypes.Structure):
    """For each group of inputs, whether it is joined to the common ground or reference."""

    _fields_ = [(group, c_int) for group in "ABCD"]


class _Bipolar(ctypes.Structure):
    """The bipolar derivation of each input. All zeros switch it off."""

    _fields_ = [(f"input{number}", c_ubyte) for number in range(1, N_INPUTS + 1)]


class _Overlapped(ctypes.Structure):
    """Windows' OVERLAPPED, the state of one asynchronous transfer."""

    _fields_ = (
        ("internal", c_size_t),
        ("internal_high", c_size_t),
        ("offset", c_uint32),
        ("offset_high", c_uint32),
        ("event", c_void_p),
    )


class _Transfer(NamedTuple):
    """One queued request for samples: the buffer that the DLL fills, and its state."""

    buffer: Any
    overlapped: _Overlapped


# GT_Calibrate and GT_SetScale are absent on purpose: they overwrite the calibration kept in the amplifier.
_FUNCTIONS = {
    "OpenDevice": (c_void_p, c_int),
    "OpenDeviceEx": (c_void_p, c_char_p),
    "CloseDevice": (c_int, POINTER(c_void_p)),
    "GetSerial": (c_int, c_void_p, c_char_p, c_uint32),
    "GetDriverVersion": (c_float,),
    "GetLastError": (c_int, POINTER(c_uint16), c_char_p),
    "SetMode": (c_int, c_void_p, c_ubyte),
    "SetChannels": (c_int, c_void_p, POINTER(c_ubyte), c_ubyte),
    "SetBipolar": (c_int, c_void_p, _Bipolar),
    "GetData": (c_int, c_void_p, c_void_p, c_uint32, POINTER(_Overlapped)),
    "SetSampleRate": (c_int, c_void_p, c_uint16),
    "SetBufferSize": (c_int, c_void_p, c_uint16),
    "EnableTriggerLine": (c_int, c_void_p, c_int),
    "SetSlave": (c_int, c_void_p, c_int),
    "EnableSC": (c_int, c_void_p, c_int),
    "SetGround": (c_int, c_void_p, _Groups),
    "SetReference": (c_int, c_void_p, _Groups),
    "SetBandPass": (c_int, c_void_p, c_ubyte, c_int),
    "SetNotch": (c_int, c_void_p, c_ubyte, c_int),
    "Start": (c_int, c_void_p),
    "Stop": (c_int, c_void_p),
    "ResetTransfer": (c_int, c_void_p),
}
_KERNEL_FUNCTIONS = {
    "CreateEventW": (c_void_p, c_void_p, c_int, c_int, c_void_p),
    "WaitForSingleObject": (c_uint32, c_void_p, c_uint32),
    "GetOverlappedResult": (c_int, c_void_p, POINTER(_Overlapped), POINTER(c_uint32), c_int),
    "CloseHandle": (c_int, c_void_p),
}
KERNEL32 = Library(title="kernel32.dll", windows=("kernel32.dll",), advice="Leave out api=dll.", stdcall=True)


def _serial(api: dict[str, Any], handle: c_void_p) -> str:
    buffer = ctypes.create_string_buffer(16)
    return text_of(buffer) if api["GetSerial"](handle, buffer, len(buffer)) else ""


def attached(path: str = "") -> list[str]:
    """List the serial numbers of the amplifiers that are switched on and not in use."""
    api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
    serials = []
    for port in range(_N_USB_PORTS):
        handle = c_void_p(api["OpenDevice"](port))
        if handle:
            serials.append(_serial(api, handle))
            api["CloseDevice"](byref(handle))
    return serials


class GUsbAmpDll(GUsbAmp):
    """The driver for ``gusbamp://usb`` on Windows."""

    def _open(self, address: Address) -> None:
        settings = read_settings(address)
        path = address.word("library")
        self._api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
        self._kernel = KERNEL32.declare(KERNEL32.load(), _KERNEL_FUNCTIONS)
        serial = settings.serial or only_serial(attached(path))
        self._n_scans = SCANS_PER_TRANSFER[settings.rate]
        self._n_columns = settings.n_channels + 1  # with the trigger channel
        # The DLL writes into these until the device is closed, so they are made first and released last.
        self._queue = deque(self._new_transfer() for _ in range(_N_QUEUED))

        self._handle = c_void_p(self._api["OpenDeviceEx"](serial.encode("ascii", "replace")))
        if not self._handle:
            raise self._error(f"open {serial}")
        self._closing.callback(self._api["CloseDevice"], byref(self._handle))
        self._configure(settings)
        self._describe_inputs(settings, serial)
        self._check_version(serial)

        self._call("Start")
        self._closing.callback(self._api["ResetTransfer"], self._handle)
        self._closing.callback(self._api["Stop"], self._handle)
        for transfer in self._queue:
            self._request(transfer)

    def _configure(self, settings: Settings) -> None:
        inputs = range(1, settings.n_channels + 1)
        groups = _Groups(*[settings.common] * N_GROUPS)
        self._call("SetMode", _NORMAL_MODE)
        self._call("SetBufferSize", self._n_scans)
        self._call("SetChannels", (c_ubyte * len(inputs))(*inputs), len(inputs))
        self._call("SetSlave", False)
        self._call("EnableTriggerLine", True)
        self._call("SetSampleRate", settings.rate)
        self._call("SetReference", groups)
        self._call("SetGround", groups)
        self._call("EnableSC", False)
        self._call("SetBipolar", _Bipolar())
        for number in inputs:
            self._call("SetBandPass", number, _NO_FILTER)
            self._call("SetNotch", number, _NO_FILTER)

    def _check_version(self, serial: str) -> None:
        version = self._api["GetDriverVersion"]()
        needed = _DLL_VERSIONS.get(serial[:2])
        if needed is not None and needed != int(version):
            self.report("version", f"gUSBamp.dll is version {version:.2f}, but {serial} needs version {needed}.")

    def _new_transfer(self) -> _Transfer:
        event = self._kernel["CreateEventW"](None, False, False, None)
        if not event:
            raise SourceError("Windows gave no event to wait on for the g.USBamp. Close other programs.")
        self._closing.callback(self._kernel["CloseHandle"], event)
        n_bytes = _HEADER_BYTES + 4 * self._n_scans * self._n_columns
        return _Transfer(ctypes.create_string_buffer(n_bytes), _Overlapped(event=event))

    def _request(self, transfer: _Transfer) -> None:
        """Ask the DLL to fill the transfer's buffer."""
        buffer, overlapped = transfer
        overlapped.internal = 0
        overlapped.internal_high = 0
        overlapped.offset = 0
        overlapped.offset_high = 0
        self._call("GetData", buffer, len(buffer), byref(overlapped))

    def _fetch(self, timeout: float) -> np.ndarray | None:
        oldest = self._queue[0]
        buffer, overlapped = oldest
        outcome = self._kernel["WaitForSingleObject"](overlapped.event, round(timeout * 1000))
        if outcome == _WAIT_TIMEOUT:
            self._give_up_if_silent()
            return None
        n_bytes = c_uint32()
        if outcome or not self._kernel["GetOverlappedResult"](self._handle, byref(overlapped), byref(n_bytes), False):
            raise SourceError("a transfer from the g.USBamp failed")
        if n_bytes.value != len(buffer):
            raise SourceError(f"a transfer from the g.USBamp held {n_bytes.value} bytes instead of {len(buffer)}")
        values = np.frombuffer(buffer.raw[_HEADER_BYTES:], "<f4")  # in µV, and calibrated already
        self._queue.rotate(-1)
        try:
            self._request(oldest)
        except SourceError as error:
            self._failure = error
        return values.reshape(self._n_scans, self._n_columns)

    def _call(self, name: str, *arguments: Any) -> None:
        if not self._api[name](self._handle, *arguments):
            raise self._error(f"do GT_{name}")

    def _error(self, action: str) -> SourceError:
        """Make an error from the DLL's account of its last failure."""
        code = c_uint16()
        text = ctypes.create_string_buffer(256)
        self._api["GetLastError"](byref(code), text)
        return SourceError(
            f"gUSBamp.dll could not {action}: {text_of(text).rstrip('.') or 'no reason given'} (error {code.value}). "
            "Check the amplifier's power and cable, and close other programs that use it."
        )
