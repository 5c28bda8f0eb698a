"""NIRx's NIRScout through the Tomography SDK, which reads from NIRStar over TCP."""

import ctypes
import itertools
import re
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
_INTS = POINTER(c_int)
_FUNCTIONS = {
    **dict.fromkeys(("initialize", "close", "disconnect", "stop"), (c_int,)),
    "connect": (c_int, c_char_p, c_ushort, c_int),
    "getStatus": (c_int, POINTER(c_uint), POINTER(c_double)),
    "getChannels": (c_int, _INTS, _INTS, _INTS),
    "getName": (c_int, c_ushort, c_int, c_char_p, c_int),
    "start": (c_int, _INTS, _INTS, _INTS, c_int, c_int, c_int, c_int, _INTS),
    "getFramesAvail": (c_int, _INTS),
    "getNFrames": (c_int, c_int, c_int, _INTS, c_void_p, c_void_p, c_void_p, _INTS),
    "util_getErrorMsg": (None, c_int, c_char_p, c_int),
}
_CONNECTED, _OVERFLOWS = 8, 2 | 16
_DATA_TIMEOUT, _OVERFLOW = 550005, 550006
_BUFFER_FRAMES = 10
_ORDERS = ["".join(order) for order in itertools.permutations("wsd")]


def _usual_lag(n_sources: int) -> float:
    """Seconds by which NIRStar's manual says that the stream is late."""
    return 2.0 if n_sources <= 3 else 0.8 if n_sources <= 7 else 0.0


class NirScout(Direct):
    def _open(self, address: Address) -> None:
        address.allow("wavelengths", "order", "lag", "mask", "library")
        (host, port), order = address.endpoint(45342), address.choice("order", "wsd", _ORDERS)
        self._api = LIBRARY.declare(LIBRARY.load(address.word("library")), _FUNCTIONS, "tsdk_")
        self._call("initialize")
        self._closing.callback(self._api["close"])
        if code := self._api["connect"](host.encode(), port, 2000):
            raise Unreachable(
                f"NIRStar does not answer at {host}:{port}: {self._reason(code)}. Switch on its SDK streaming."
            )
        self._closing.callback(self._api["disconnect"])
        counts = [c_int() for _ in range(3)]
        self._call("getChannels", *map(byref, counts))
        n_sources, n_detectors, n_wavelengths = (count.value for count in counts)
        check_channel_count("nirscout", n_sources * n_detectors * n_wavelengths)
        wavelengths, size = self._wavelengths(address, n_wavelengths), c_int()
        self._call("start", None, None, None, 0, 0, 0, _BUFFER_FRAMES, byref(size))
        self._closing.callback(self._api["stop"])
        if not (sfreq := self._status()[1]) > 0:
            raise Unreachable("NIRStar gives no sampling rate yet. Start Preview or Record in it.")
        check_channel_count("nirscout", size.value)
        axes: dict[str, Any] = {"w": wavelengths, "s": range(1, n_sources + 1), "d": range(1, n_detectors + 1)}
        places = [dict(zip(order, place, strict=True)) for place in itertools.product(*(axes[axis] for axis in order))]
        names = [optical_name(f"S{p['s']}", f"D{p['d']}", "intensity", p["w"]) for p in places]
        if size.value != len(names):  # NIRStar masks the stream, and does not say how
            names = [f"Ch{number + 1}" for number in range(size.value)]
        # Most pairs are too far apart to mean anything, and the SDK knows no distances: a montage picks them.
        channels = tuple(Channel(name=name, unit="V") for name in names)
        info = StreamInfo(name="nirscout", kind="fnirs", sfreq=sfreq, channels=channels, described=False)
        extras = [Channel(name="Trigger", type="trigger"), Channel(name="Time")]
        self._describe(
            info, extras, TriggerLine(address.mask()), lag=address.number("lag", _usual_lag(n_sources), 0, 10)
        )
        self._overflowing = False

    def _wavelengths(self, address: Address, count: int) -> list[float]:
        names = []
        for index in range(count):
            self._call("getName", 2, index, name := ctypes.create_string_buffer(256), len(name))
            names.append(text_of(name))
        text = address.word("wavelengths") or " ".join(names)
        found = [float(number) for number in re.findall(r"(?<![\d.])[6-9]\d\d(?:\.\d+)?(?!\d)", text)]
        if not len(found) == len(set(map(round, found))) == count:
            raise address.fault(
                f"NIRStar has {count} wavelengths, which it calls {', '.join(names)}; give each in nm and in that "
                "order, as in wavelengths=760,850"
            )
        return found

    def _status(self) -> tuple[int, float]:
        flags, rate = c_uint(), c_double()
        self._call("getStatus", byref(flags), byref(rate))
        return flags.value, rate.value

    def _fetch(self, timeout: float) -> np.ndarray | None:
        ready, got, size = c_int(), c_int(), self.streams[0].n_channels
        self._call("getFramesAvail", byref(ready), tolerated=(_OVERFLOW,))
        wanted = min(max(ready.value, 1), _BUFFER_FRAMES)
        timestamps, codes, values = np.zeros(wanted), np.zeros(wanted, np.uint8), np.zeros((wanted, size), np.float32)
        buffers = (array.ctypes.data for array in (timestamps, codes, values))
        arguments = (wanted, max(round(timeout * 1000), 1), byref(got), *buffers, byref(c_int(values.size)))
        code = self._call("getNFrames", *arguments, tolerated=(_DATA_TIMEOUT, _OVERFLOW))
        flags, rate = self._status()
        overflowing = code == _OVERFLOW or bool(flags & _OVERFLOWS)
        if overflowing and not self._overflowing:
            self.report("overflow", "NIRStar's buffer overflowed, so frames are lost.", breaks=True)
        self._overflowing = overflowing
        if not flags & _CONNECTED:
            self._failure = SourceError("NIRStar closed the connection")
        elif rate > 0 and abs(rate / self.streams[0].sfreq - 1) > 0.01:
            raise SourceError(f"NIRStar now samples at {rate:g} Hz")
        return np.column_stack((values, codes, timestamps))[: max(got.value, 0)]

    def _call(self, name: str, *arguments: Any, tolerated: tuple[int, ...] = ()) -> int:
        code = int(self._api[name](*arguments))
        if code and code not in tolerated:
            raise SourceError(
                f"The NIRx SDK's tsdk_{name} failed: {self._reason(code)}. Check that NIRStar is streaming."
            )
        return code

    def _reason(self, code: int) -> str:
        self._api["util_getErrorMsg"](code, text := ctypes.create_string_buffer(256), len(text))
        return f"{text_of(text).rstrip('.') or 'no reason given'} (error {code})"
