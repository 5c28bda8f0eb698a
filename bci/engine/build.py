"""The build and the platform on which decisions are made. Only there do they repeat bit for bit."""

import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

import decoders
from bci._version import __version__
from decoders.kernels.fallback import SimdOrNumpy


@cache
def _source_digest() -> str:
    """A short digest of the code of the engine and the decoders, which tells builds of one version apart."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parent, Path(decoders.__file__).parent):
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def this_build() -> dict[str, str]:
    """The versions of the code and of the libraries that compute a decision, and which kernels are in use."""
    return {
        "hybrid-bci": __version__,
        "source": _source_digest(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": numba.__version__,
        "kernels": "numpy" if SimdOrNumpy.has_fallen_back else "simd",
    }


@cache
def this_platform() -> dict[str, str]:
    """The operating system, its C library and the processor. Nothing in it identifies a machine or its user."""
    return {
        "system": sys.platform,
        "libc": " ".join(platform.libc_ver()) if sys.platform == "linux" else "",
        "libc_tunables": os.environ.get("GLIBC_TUNABLES", ""),  # they choose among its versions of log and exp
        "machine": platform.machine(),
        "processor": llvmlite.binding.get_host_cpu_name(),
    }
