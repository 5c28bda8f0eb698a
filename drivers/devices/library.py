"""Loading a vendor's library, which is never part of this package."""

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from ctypes.util import find_library
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.core.errors import SourceError

Signatures = Mapping[str, tuple[Any, ...]]  # per function, the result's type and then the arguments'


@dataclass(frozen=True, kw_only=True)
class Library:
    title: str
    windows: Sequence[str] = ()  # file names and paths to try
    others: Sequence[str] = ()
    advice: str  # where to get it
    stdcall: bool = False

    @property
    def names(self) -> Sequence[str]:
        return self.windows if sys.platform == "win32" else self.others

    def load(self, path: str = "") -> Any:
        """From ``path``, or else from wherever the system keeps libraries."""
        loader: Callable[[str], Any] = getattr(ctypes, "WinDLL", ctypes.CDLL) if self.stdcall else ctypes.CDLL
        if path:
            places = [str(Path(path).absolute())]
        else:  # only on Windows does the loader itself not look along PATH
            places = [(sys.platform == "win32" and find_library(name)) or name for name in self.names]
        cause = f"was not found as {' or '.join(places)}" if places else "does not exist for this operating system"
        for place in places:
            try:
                return loader(place)
            except OSError as error:
                if Path(place).is_absolute() and Path(place).exists():
                    bits = 8 * ctypes.sizeof(ctypes.c_void_p)
                    cause = f"is at '{place}' but does not load ({error}); this Python needs the {bits}-bit one"
        raise SourceError(f"{self.title} {cause}. {self.advice} Name its file with ?library=PATH if it is elsewhere.")

    def declare(self, handle: Any, signatures: Signatures, prefix: str = "") -> dict[str, Any]:
        """The functions of a loaded library, by name, with their types set."""
        functions = {}
        for name, (result, *arguments) in signatures.items():
            try:
                function = handle[prefix + name]
            except AttributeError:
                raise SourceError(
                    f"The file loaded as {self.title} has no function {prefix}{name}, so it is another library "
                    f"or another release. {self.advice}"
                ) from None
            function.restype, function.argtypes = result, arguments
            functions[name] = function
        return functions


def text_of(buffer: Any) -> str:
    """What a library wrote into a character buffer."""
    return bytes(buffer).partition(b"\0")[0].decode("latin-1").strip()
