"""The g.USBamp through gUSBamp.dll on Windows, with several overlapped transfers always queued."""

import ctypes
from collections import deque
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_size_t, c_ubyte, c_uint16, c_uint32, c_void_p
from typing import Any

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.gusbamp.common import SCANS, GUsbAmp, Setup
from drivers.devices.library import Library, text_of

LIBRARY = Library(
    title="g.tec's gUSBamp.dll",
    windows=("gUSBamp.dll", *(rf"C:\Program Files\gtec\gUSBampCAPI\API\{to}\gUSBamp.dll" for to in ("x64", "Win32"))),
    advice="It comes with the g.USBamp C API, which g.tec supplies; with g.NEEDaccess alone, use gusbamp://lsl.",
    stdcall=True,
)
_HEADER_BYTES = 38
_N_QUEUED = 16  # half a second
_N_USB_PORTS = 32
_WAIT_TIMEOUT = 258


class _Groups(ctypes.Structure):
    _fields_ = [(group, c_int) for group in "ABCD"]


class _Bipolar(ctypes.Structure):
    _fields_ = [(f"input{number}", c_ubyte) for number in range(1, 17)]


class _Overlapped(ctypes.Structure):
    _fields_ = (
        ("internal", c_size_t),
        ("internal_high", c_size_t),
        ("offset", c_uint32),
        ("offset_high", c_uint32),
        ("event", c_void_p),
    )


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
    **dict.fromkeys(("SetSampleRate", "SetBufferSize"), (c_int, c_void_p, c_uint16)),
    **dict.fromkeys(("EnableTriggerLine", "SetSlave", "EnableSC"), (c_int, c_void_p, c_int)),
    **dict.fromkeys(("SetGround", "SetReference"), (c_int, c_void_p, _Groups)),
    **dict.fromkeys(("SetBandPass", "SetNotch"), (c_int, c_void_p, c_ubyte, c_int)),
    **dict.fromkeys(("Start", "Stop", "ResetTransfer"), (c_int, c_void_p)),
}
_KERNEL = {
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
    """The serial numbers of the amplifiers that are switched on and not in use."""
    api, serials = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_"), []
    for port in range(_N_USB_PORTS):
        if handle := c_void_p(api["OpenDevice"](port)):
            serials.append(_serial(api, handle))
            api["CloseDevice"](byref(handle))
    return serials


class GUsbAmpDll(GUsbAmp):
    def _open(self, address: Address) -> None:
        setup, path = self._setup(address), address.word("library")
        self._api = LIBRARY.declare(LIBRARY.load(path), _FUNCTIONS, "GT_")
        self._kernel = KERNEL32.declare(KERNEL32.load(), _KERNEL)
        serial = setup.serial or self._only(attached(path))
        self._shape = (SCANS[setup.rate], setup.n_channels + 1)
        # The driver writes into these until the device is closed, so they are made first and released last.
        self._queue = deque(self._transfer() for _ in range(_N_QUEUED))
        self._handle = c_void_p(self._api["OpenDeviceEx"](serial.encode("ascii", "replace")))
        if not self._handle:
            raise self._error(f"open {serial}")
        self._closing.callback(self._api["CloseDevice"], byref(self._handle))
        self._configure(setup)
        self._announce(setup, serial)
        version, suits = self._api["GetDriverVersion"](), {"UA": 2, "UB": 3}.get(serial[:2])
        if suits not in (None, int(version)):
            self.report("version", f"gUSBamp.dll is version {version:.2f}, but {serial} needs version {suits}.")
        self._call("Start")
        self._closing.callback(self._api["ResetTransfer"], self._handle)
        self._closing.callback(self._api["Stop"], self._handle)
        for transfer in self._queue:
            self._request(*transfer)

    def _configure(self, setup: Setup) -> None:
        inputs, groups = range(1, setup.n_channels + 1), _Groups(*[setup.common] * 4)
        self._call("SetMode", 0)
        self._call("SetBufferSize", self._shape[0])
        self._call("SetChannels", (c_ubyte * len(inputs))(*inputs), len(inputs))
        self._call("SetSlave", False)
        self._call("EnableTriggerLine", True)
        self._call("SetSampleRate", setup.rate)
        self._call("SetReference", groups)
        self._call("SetGround", groups)
        self._call("EnableSC", False)
        self._call("SetBipolar", _Bipolar())
        for number in inputs:
            self._call("SetBandPass", number, -1)
            self._call("SetNotch", number, -1)

    def _transfer(self) -> tuple[Any, _Overlapped]:
        if not (event := self._kernel["CreateEventW"](None, False, False, None)):
            raise SourceError("Windows gave no event to wait on for the g.USBamp. Close other programs.")
        self._closing.callback(self._kernel["CloseHandle"], event)
        size = _HEADER_BYTES + 4 * self._shape[0] * self._shape[1]
        return ctypes.create_string_buffer(size), _Overlapped(event=event)

    def _request(self, buffer: Any, overlapped: _Overlapped) -> None:
        overlapped.internal = overlapped.internal_high = overlapped.offset = overlapped.offset_high = 0
        self._call("GetData", buffer, len(buffer), byref(overlapped))

    def _fetch(self, timeout: float) -> np.ndarray | None:
        buffer, overlapped = self._queue[0]
        if (waited := self._kernel["WaitForSingleObject"](overlapped.event, round(timeout * 1000))) == _WAIT_TIMEOUT:
            self._give_up_if_silent()
            return None
        size = c_uint32()
        if waited or not self._kernel["GetOverlappedResult"](self._handle, byref(overlapped), byref(size), False):
            raise SourceError("a transfer from the g.USBamp failed")
        if size.value != len(buffer):
            raise SourceError(f"a transfer from the g.USBamp held {size.value} bytes instead of {len(buffer)}")
        rows = np.frombuffer(buffer.raw[_HEADER_BYTES:], "<f4").reshape(self._shape)  # µV, calibrated already
        self._queue.rotate(-1)
        try:
            self._request(buffer, overlapped)
        except SourceError as error:
            self._failure = error
        return rows

    def _call(self, name: str, *arguments: Any) -> None:
        if not self._api[name](self._handle, *arguments):
            raise self._error(f"do GT_{name}")

    def _error(self, what: str) -> SourceError:
        code, text = c_uint16(), ctypes.create_string_buffer(256)
        self._api["GetLastError"](byref(code), text)
        return SourceError(
            f"gUSBamp.dll could not {what}: {text_of(text).rstrip('.') or 'no reason given'} (error {code.value}). "
            "Check the amplifier's power and cable, and close other programs that use it."
        )
