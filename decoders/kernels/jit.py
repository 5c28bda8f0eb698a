"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from numba import njit

# The modules whose constants and functions are compiled into the kernels of other modules.
_MODULES = ("core/hops.py", "eeg/preprocess.py", "kernels/filters.py", "kernels/linalg.py", "kernels/simd.py")
_SHARED = zlib.crc32(b"".join(files("decoders").joinpath(name).read_bytes() for name in _MODULES))


def kernel(function: Callable[..., Any]) -> Any:
    """``njit(cache=True, nogil=True)``, with a cache that also expires when a shared module changes.

    numba looks at a kernel's own file only, so after an update in place it would keep old flags and filters.
    It names the cache after the function, which is why the checksum goes there.
    A kernel cannot allocate: numba's reference counting is off, which makes it faster to compile and to run.
    A kernel that another calls with a literal is compiled anew for it, hence ``np.int64(0)`` and ``np.bool_(True)``.
    """
    function.__qualname__ += f"_{_SHARED:08x}"
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's home can hold a cache
        return njit(**options)(function)
