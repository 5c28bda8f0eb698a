"""NIRx's NIRScout through the Tomography SDK, which reads from NIRStar over TCP."""

import ctypes
import itertools
import re
from collections.abc import Sequence
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_uint, c_ushort, c_void_p
from typing import Any

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError, Unreachable
from drivers.core.stream import Channel, StreamInfo, check_channel_count, optical_name
from drivers.devices.direct import Direct
from drivers.devices.library import Library, text_of
from drivers.trigger_line import TriggerLine

LIBRARY = Library(
    title="NIRx's TomographyAPI.dll",
    windows=("TomographyAPI.dll",),
    advice="It comes with the NIRStar SDK, which NIRx's support supplies; without it, use nirscout://lsl.",
)
_INT_POINTER = POINTER(c_int)
_FUNCTIONS = {
    "initialize": (c_int,),
    "close": (c_int,),
    "disconnect": (c_int,),
    "stop": (c_int,),
    "connect": (c_int, c_char_p, c_ushort, c_int),
    "getStatus": (c_int, POINTER(c_uint), POINTER(c_double)),
    "getChannels": (c_int, _INT_POINTER, _INT_POINTER, _INT_POINTER),
    "getName": (c_int, c_ushort, c_int, c_char_p, c_int),
    "start": (c_int, _INT_POINTER, _INT_POINTER, _INT_POINTER, c_int, c_int, c_int, c_int, _INT_POINTER),
    "getFramesAvail": (c_int, _INT_POINTER),
    "getNFrames": (c_int, c_int, c_int, _INT_POINTER, c_void_p, c_void_p, c_void_p, _INT_POINTER),
    "util_getErrorMsg": (None, c_int, c_char_p, c_int),
}
_STATUS_CONNECTED = 8
_STATUS_OVERFLOWS = 2 | 16
_ERROR_DATA_TIMEOUT = 550005
_ERROR_OVERFLOW = 550006
_NAME_OF_WAVELENGTH = 2  # what getName is asked for
_DEFAULT_PORT = 45342
_CONNECT_MILLISECONDS = 2000
_BUFFER_FRAMES = 10
# How a frame can run over wavelength, source and detector, slowest first.
_ORDERS = ["".join(order) for order in itertools.permutations("wsd")]
_NANOMETRES = re.compile(r"(?<![\d.])[6-9]\d\d(?:\.\d+)?(?!\d)")  # a number from 600 to 999


def _documented_lag(n_sources: int) -> float:
    """The seconds by which the stream is late, according to NIRStar's manual."""
    if n_sources <= 3:
        return 2.0
    if n_sources <= 7:
        return 0.8
    return 0.0


def _channel_names(order: str, wavelengths: Sequence[float], n_sources: int, n_detectors: int) -> list[str]:
    """Name the values of a frame that holds every source with every detector at every wavelength."""
    axes: dict[str, Any] = {"w": wavelengths, "s": range(1, n_sources + 1), "d": range(1, n_detectors + 1)}
    names = []
    for combination in itertools.product(*(axes[axis] for axis in order)):
        value = dict(zip(order, combination, strict=True))
        names.append(optical_name(f"S{value['s']}", f"D{value['d']}", "intensity", value["w"]))
    return names


class NirScout(Direct):
    """The driver for ``nirscout://HOST:PORT``. A row holds the intensities, the trigger code and NIRStar's time."""

    def _open(self, address: Address) -> None:
        address.allow("wavelengths", "order", "lag", "mask", "library")
        host, port = address.endpoint(_DEFAULT_PORT)
        order = address.choice("order", "wsd", _ORDERS)
        self._api = LIBRARY.declare(LIBRARY.load(address.word("library")), _FUNCTIONS, "tsdk_")
        self._connect(host, port)

        n_sources, n_detectors, n_wavelengths = self._probe_size()
        check_channel_count("nirscout", n_sources * n_detectors * n_wavelengths)
        wavelengths = self._wavelengths(address, n_wavelengths)
        frame_size = self._start()
        _, sfreq = self._status()
        if not sfreq > 0:
            raise Unreachable("NIRStar gives no sampling rate yet. Start Preview or Record in it.")
        check_channel_count("nirscout", frame_size)

        names = _channel_names(order, wavelengths, n_sources, n_detectors)
        if frame_size != len(names):  # NIRStar masks the stream, and does not say how
            names = [f"Ch{number + 1}" for number in range(frame_size)]
        # Most pairs are too far apart to mean anything, and the SDK knows no distances: a montage picks them.
        channels = tuple(Channel(name=name, unit="V") for name in names)
        info = StreamInfo(name="nirscout", kind="fnirs", sfreq=sfreq, channels=channels, described=False)
        extras = [Channel(name="Trigger", type="trigger"), Channel(name="Time")]
        trigger_line = TriggerLine(address.mask())
        lag = address.number("lag", _documented_lag(n_sources), 0, 10)
        self._describe(info, extras, trigger_line, lag=lag)
        self._overflowing = False

    def _connect(self, host: str, port: int) -> None:
        self._call("initialize")
        self._closing.callback(self._api["close"])
        code = self._api["connect"](host.encode(), port, _CONNECT_MILLISECONDS)
        if code:
            raise Unreachable(
                f"NIRStar does not answer at {host}:{port}: {self._error_text(code)}. Switch on its SDK streaming."
            )
        self._closing.callback(self._api["disconnect"])

    def _probe_size(self) -> tuple[int, int, int]:
        """Ask for the numbers of sources, detectors and wavelengths."""
        n_sources = c_int()
        n_detectors = c_int()
        n_wavelengths = c_int()
        self._call("getChannels", byref(n_sources), byref(n_detectors), byref(n_wavelengths))
        return n_sources.value, n_detectors.value, n_wavelengths.value

    def _wavelengths(self, address: Address, count: int) -> list[float]:
        """Read the wavelengths in nm from the user's setting, or else from the names that NIRStar has for them."""
        names = []
        for index in range(count):
            buffer = ctypes.create_string_buffer(256)
            self._call("getName", _NAME_OF_WAVELENGTH, index, buffer, len(buffer))
            names.append(text_of(buffer))
        text = address.word("wavelengths") or " ".join(names)
        wavelengths = [float(number) for number in _NANOMETRES.findall(text)]
        n_distinct = len({round(wavelength) for wavelength in wavelengths})
        if len(wavelengths) != count or n_distinct != count:
            raise address.fault(
                f"NIRStar has {count} wavelengths, which it calls {', '.join(names)}; give each in nm and in that "
                "order, as in wavelengths=760,850"
            )
        return wavelengths

    def _start(self) -> int:
        """Start streaming all channels, and return the number of values in a frame."""
        frame_size = c_int()
        self._call("start", None, None, None, 0, 0, 0, _BUFFER_FRAMES, byref(frame_size))
        self._closing.callback(self._api["stop"])
        return frame_size.value

    def _status(self) -> tuple[int, float]:
        """Ask for the status flags and the sampling rate."""
        flags = c_uint()
        sfreq = c_double()
        self._call("getStatus", byref(flags), byref(sfreq))
        return flags.value, sfreq.value

    def _fetch(self, timeout: float) -> np.ndarray | None:
        n_available = c_int()
        self._call("getFramesAvail", byref(n_available), tolerated=(_ERROR_OVERFLOW,))
        n_wanted = min(max(n_available.value, 1), _BUFFER_FRAMES)
        n_received = c_int()
        timestamps = np.zeros(n_wanted)
        trigger_codes = np.zeros(n_wanted, np.uint8)
        intensities = np.zeros((n_wanted, self.streams[0].n_channels), np.float32)
        code = self._call(
            "getNFrames",
            n_wanted,
            max(round(timeout * 1000), 1),
            byref(n_received),
            timestamps.ctypes.data,
            trigger_codes.ctypes.data,
            intensities.ctypes.data,
            byref(c_int(intensities.size)),
            tolerated=(_ERROR_DATA_TIMEOUT, _ERROR_OVERFLOW),
        )
        self._check_status(code)
        return np.column_stack((intensities, trigger_codes, timestamps))[: max(n_received.value, 0)]

    def _check_status(self, read_code: int) -> None:
        """Look for an overflow, a lost connection or a changed rate, after a read that returned ``read_code``."""
        flags, sfreq = self._status()
        overflowing = read_code == _ERROR_OVERFLOW or bool(flags & _STATUS_OVERFLOWS)
        if overflowing and not self._overflowing:
            self.report("overflow", "NIRStar's buffer overflowed, so frames are lost.", breaks=True)
        self._overflowing = overflowing
        if not flags & _STATUS_CONNECTED:
            self._failure = SourceError("NIRStar closed the connection")
        elif sfreq > 0 and abs(sfreq / self.streams[0].sfreq - 1) > 0.01:
            raise SourceError(f"NIRStar now samples at {sfreq:g} Hz")

    def _call(self, name: str, *arguments: Any, tolerated: tuple[int, ...] = ()) -> int:
        """Call the SDK and return its error code. Raise for any code other than 0 and the ``tolerated`` ones."""
        code = int(self._api[name](*arguments))
        if code and code not in tolerated:
            raise SourceError(
                f"The NIRx SDK's tsdk_{name} failed: {self._error_text(code)}. Check that NIRStar is streaming."
            )
        return code

    def _error_text(self, code: int) -> str:
        buffer = ctypes.create_string_buffer(256)
        self._api["util_getErrorMsg"](code, buffer, len(buffer))
        return f"{text_of(buffer).rstrip('.') or 'no reason given'} (error {code})"
