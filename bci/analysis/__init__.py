"""Offline analyses. Public are the six functions on plain arrays; for recordings, use ``bci.analyze``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci.analysis.methods.assr import assr
    from bci.analysis.methods.erd import erd
    from bci.analysis.methods.glm import glm
    from bci.analysis.methods.hrf import hrf
    from bci.analysis.methods.lag import lag
    from bci.analysis.methods.pac import pac

__all__ = ["assr", "erd", "glm", "hrf", "lag", "pac"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bci.analysis' has no attribute '{name}'")
    return getattr(import_module(f"bci.analysis.methods.{name}"), name)
