"""Finding a ``BranchDesign`` by name, in the table or among installed packages, and checking what it gives."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from decoders.core.linear import CLASSIFIERS
from decoders.core.settings import LATEST_END
from decoders.designs import BRANCH_DESIGNS, BranchDesign, ClassifierDesign
from decoders.errors import BranchDesignError
from decoders.model import MODALITIES

ENTRY_POINTS = "hybrid_bci.decoders"
EARLIEST_START = -2.0  # seconds after the marker


def custom_names() -> list[str]:
    """The names of the designs in the table and of the installed ones."""
    installed = [point.name for point in entry_points(group=ENTRY_POINTS)]
    return list(dict.fromkeys([*BRANCH_DESIGNS, *installed]))


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn any failure of a design's own code into an error that names the design."""
    try:
        yield
    except Exception as error:
        raise BranchDesignError(
            f"The decoder '{name}' failed: {type(error).__name__}: {error}. Check its code, or ask its author."
        ) from error


def _fault_of(design: object) -> str | None:
    if not isinstance(design, BranchDesign):
        return "it is no BranchDesign"
    if design.modality not in MODALITIES:
        return f"its modality must be one of {', '.join(MODALITIES)}"
    if not isinstance(design.classifier, ClassifierDesign) and design.classifier not in CLASSIFIERS:
        return f"its classifier must be a ClassifierDesign or one of {', '.join(CLASSIFIERS)}"
    if design.seconds is not None and not 0 < design.seconds <= LATEST_END:
        return f"its sliding epoch must last above 0 and at most {LATEST_END:g} s"
    if design.window is not None:
        start, end = design.window
        earliest = EARLIEST_START if design.seconds is None else 0.0
        if not (earliest <= start < end and 0 < end <= LATEST_END):
            return f"its window must lie within {earliest:g} to {LATEST_END:g} s, and end after the marker"
    return None


def find_design(name: str) -> BranchDesign:
    """The design of this name. One in the table comes before an installed one."""
    if name in BRANCH_DESIGNS:
        design = BRANCH_DESIGNS[name]
    else:
        installed = entry_points(group=ENTRY_POINTS, name=name)
        if not installed:
            raise BranchDesignError(
                f"The decoder '{name[:40]}' is not installed. Install the package that provides it, "
                "or add it to decoders.designs.BRANCH_DESIGNS first."
            )
        with blaming(name):
            design = installed[name].load()
    fault = _fault_of(design)
    if fault:
        raise BranchDesignError(f"The decoder '{name}' cannot be used: {fault}.")
    return design


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        array = np.array(value, np.float64, order="C")
        array.flags.writeable = False  # a design that changed it while decoding would not replay
        return array
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise TypeError(f"the parameter '{key}' is no float array, finite number or text, so a model cannot hold it")


def plain_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A design's parameters exactly as they will come back from a model file."""
    if not isinstance(parameters, Mapping):
        raise TypeError("the parameters have to be a dict")
    for key in parameters:
        if not (isinstance(key, str) and key.isascii() and key.isidentifier()):
            raise TypeError(f"the name of a parameter has to be a plain word, got {key!r:.40}")
    return {key: _plain(key, value) for key, value in parameters.items()}
