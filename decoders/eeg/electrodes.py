"""What the names of the 10-05 system tell about an electrode. Names are in capitals, without dots."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_CENTRE = np.array([0.0, -0.017, 0.0])  # of the head in MNE's template, in metres
_NAME = re.compile(
    r"(FP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I|N|A|M)(Z|\d\d?)(H?)"
)
_STRIP_ROWS = ("FC", "FCC", "C", "CCP", "CP")
_RIM_ROWS = ("FP", "AF", "AFF", "FFT", "FT", "FTT", "T", "TTP", "TP", "OI", "I", "N", "A", "M")

# Rupawala's 35 electrodes over the areas of the hands and the feet.
MOTOR = tuple(f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531Z246")


class _Site(NamedTuple):
    """A 10-05 name taken apart."""

    row: str  # such as FC
    column: int  # 0 on the midline, odd on the left and even on the right
    suffix: str  # H for the half steps, or empty


@cache
def template_positions() -> dict[str, np.ndarray]:
    """Each electrode's position, in metres from the centre of MNE's template head.

    x points to the right ear, y to the nose, and z up.
    """
    from mne.channels import get_builtin_montages, make_standard_montage

    montage = "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    positions = make_standard_montage(montage).get_positions()["ch_pos"]
    return {name.upper(): position - _CENTRE for name, position in positions.items()}


def template_info(names: Sequence[str]) -> Any:
    """An ``mne.Info`` for these electrodes, at their positions on the template head."""
    import mne

    info = mne.create_info(list(names), 1.0, "eeg")
    return info.set_montage(
        mne.channels.make_dig_montage({name: template_positions()[name] for name in names}, coord_frame="head")
    )


def _parse(names: Sequence[str]) -> list[_Site | None]:
    """Each name's site, or None if it is no 10-05 name. All are None on a cap of numbered banks, such as A1 to F32."""
    sites: list[_Site | None] = []
    for name in names:
        match = _NAME.fullmatch(name)
        if match is None:
            sites.append(None)
            continue
        row, number, suffix = match.groups()
        column = 0 if number == "Z" else int(number)
        last_column = 2 if row == "A" else 10
        if column > last_column:
            return [None] * len(names)
        sites.append(_Site(row, column, suffix))
    return sites


def are_named(names: Sequence[str]) -> np.ndarray:
    """Which electrodes have names of the 10-05 system."""
    return np.array([site is not None for site in _parse(names)])


def over_motor_strip(names: Sequence[str]) -> np.ndarray:
    """Which electrodes lie over the sensorimotor strip: the rows FC, C and CP."""
    return np.array([site is not None and site.row in _STRIP_ROWS and site.column <= 6 for site in _parse(names)])


def _is_at_rim(site: _Site) -> bool:
    last_inner_column = 6 if site.row == "F" else 8
    return site.row in _RIM_ROWS or site.column > last_inner_column


def at_cap_edge(names: Sequence[str]) -> np.ndarray:
    """Which electrodes lie next to the eyes, or over the muscles of the forehead, jaw and neck."""
    return np.array([site is not None and _is_at_rim(site) for site in _parse(names)], dtype=bool)


def mirrored(names: Sequence[str]) -> np.ndarray:
    """The index of each electrode's mirror image over the other hemisphere, or its own index if there is none."""
    index_of = {name: index for index, name in enumerate(names)}
    mirrors = np.arange(len(names))
    for index, site in enumerate(_parse(names)):
        if site is not None and site.column != 0:
            column = site.column + 1 if site.column % 2 else site.column - 1
            mirrors[index] = index_of.get(f"{site.row}{column}{site.suffix}", index)
    return mirrors
