"""How kernels are compiled. A kernel is a function that numba turns into machine code."""

import os
import zlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from numba import njit

NO_SIMD = "BCI_NO_SIMD"  # the environment variable that turns off every use of numba's private API

# The modules whose constants and functions are compiled into the kernels of other modules.
_SHARED_MODULES = (
    "core/hops.py",
    "eeg/preprocess.py",
    "eeg/riemann/constants.py",
    "kernels/filters.py",
    "kernels/linalg.py",
    "kernels/simd.py",
)


def is_simd_turned_off() -> bool:
    """Whether the environment variable ``BCI_NO_SIMD`` is set to anything but 0."""
    return os.environ.get(NO_SIMD, "") not in ("", "0")


def _private_options() -> dict[str, bool]:
    """Undocumented options of ``njit`` that make kernels faster to compile and to run, if this numba takes them.

    They turn off reference counting and the C wrapper, and no result depends on them. numba would refuse an unknown
    option only at a kernel's first call, so they are put through its parser here.
    """
    if is_simd_turned_off():
        return {}
    options = {"_nrt": False, "no_cfunc_wrapper": True}
    try:
        from numba.core.compiler import Flags
        from numba.core.cpu import CPUTargetOptions

        CPUTargetOptions.parse_as_flags(Flags(), dict(options))
    except Exception:  # a private API may change in any way
        return {}
    return options


_OPTIONS: dict[str, Any] = {"nogil": True, **_private_options()}
_SHARED_SOURCE = b"".join(files("decoders").joinpath(name).read_bytes() for name in _SHARED_MODULES)
_CHECKSUM = zlib.crc32(_SHARED_SOURCE + repr(_OPTIONS).encode())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use, as ``njit(cache=True, nogil=True)`` does, with a cache that expires properly.

    numba looks at a kernel's own file only, so after an update in place it would keep old flags and filters. It names
    the cache after the function, so a checksum of the shared modules and of the options is added to that name.

    A kernel cannot allocate, because numba's reference counting is off. A kernel that another calls with a literal is
    compiled anew for that literal, so callers pass ``np.int64(0)`` and ``np.bool_(True)``.
    """
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's home can hold a cache
        return njit(**_OPTIONS)(function)
