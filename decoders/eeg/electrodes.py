"""What the names of the 10-05 system tell about an electrode. Names are in capitals, without dots."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

_CENTRE = np.array([0.0, -0.017, 0.0])  # of the head in MNE's template, in metres
_NAME = re.compile(
    r"(FP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I|N|A|M)(Z|\d\d?)(H?)"
)
_STRIP = ("FC", "FCC", "C", "CCP", "CP")
_RIM_ROWS = ("FP", "AF", "AFF", "FFT", "FT", "FTT", "T", "TTP", "TP", "OI", "I", "N", "A", "M")

# Rupawala's 35 electrodes over the areas of the hands and the feet.
MOTOR = tuple(f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531Z246")


@cache
def places() -> dict[str, np.ndarray]:
    """In metres from the centre of MNE's template head: x to the right ear, y to the nose, z up."""
    from mne.channels import get_builtin_montages, make_standard_montage

    name = "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    return {key.upper(): at - _CENTRE for key, at in make_standard_montage(name).get_positions()["ch_pos"].items()}


def template_info(names: Sequence[str]) -> Any:
    """MNE's description of these electrodes, at their ``places``."""
    import mne

    info = mne.create_info(list(names), 1.0, "eeg")
    return info.set_montage(mne.channels.make_dig_montage({name: places()[name] for name in names}, coord_frame="head"))


def _parts(names: Sequence[str]) -> list[tuple[str, int, str] | None]:
    """Row, column (0 on the midline) and suffix. None throughout for banks that count on, as A1 to F32 do."""
    found = [_NAME.fullmatch(name) for name in names]
    parts = [match and (match[1], 0 if match[2] == "Z" else int(match[2]), match[3]) for match in found]
    is_banked = any(part and part[1] > (2 if part[0] == "A" else 10) for part in parts)
    return [None] * len(names) if is_banked else list(parts)


def are_named(names: Sequence[str]) -> np.ndarray:
    return np.array([part is not None for part in _parts(names)])


def over_the_strip(names: Sequence[str]) -> np.ndarray:
    """Which lie over the sensorimotor strip: the rows FC, C and CP."""
    return np.array([bool(part and part[0] in _STRIP and part[1] <= 6) for part in _parts(names)])


def at_the_rim(names: Sequence[str]) -> np.ndarray:
    """Which lie next to the eyes, or over the muscles of the forehead, jaw and neck."""
    return np.array(
        [bool(p and (p[0] in _RIM_ROWS or p[1] > (6 if p[0] == "F" else 8))) for p in _parts(names)], dtype=bool
    )


def mirrored(names: Sequence[str]) -> np.ndarray:
    """The index of each one's twin over the other hemisphere, or its own if there is none."""
    index = {name: at for at, name in enumerate(names)}
    twins = [part and part[1] and f"{part[0]}{part[1] + (1 if part[1] % 2 else -1)}{part[2]}" for part in _parts(names)]
    return np.array([index.get(twin or "", at) for at, twin in enumerate(twins)])
