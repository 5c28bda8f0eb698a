"""From the names that the option ``decoder`` takes to the settings that they stand for."""

import difflib
from collections.abc import Sequence
from typing import Any

from decoders.designs import AUTO, EEG_DESIGNS, FNIRS_DESIGNS
from decoders.errors import DecoderError

ADDED = "+"  # before a name: the decoder is a further branch, and does not replace the one of its modality


def is_built_in(name: str) -> bool:
    """Whether a decoder is made of the built-in steps, and is no ``BranchDesign``."""
    return name in EEG_DESIGNS or name in FNIRS_DESIGNS


def modality_of(name: str) -> str:
    """The kind of stream that the decoder of this name takes."""
    if name in EEG_DESIGNS:
        return "eeg"
    if name in FNIRS_DESIGNS:
        return "fnirs"
    from decoders.custom.registry import custom_names, find_design

    known = list(dict.fromkeys([*EEG_DESIGNS, *FNIRS_DESIGNS, *custom_names()]))
    if name not in known:
        hint = "".join(f" Did you mean '{word}'?" for word in difflib.get_close_matches(name, known, 1))
        raise DecoderError(f"There is no decoder '{name[:40]}'.{hint} Choose from: {', '.join(known)}.")
    return find_design(name).modality


def choose_decoders(names: Sequence[str]) -> dict[str, Any]:
    """The fields of ``Settings`` that these names set.

    A plain name takes the place of ``auto`` for its modality. Built-in ones go to ``eeg_decoder`` and
    ``fnirs_decoder``. All others go to ``extra_decoders`` as they are written.
    """
    by_modality: dict[str, str] = {}
    chosen: dict[str, Any] = {}
    extras = []
    for written in dict.fromkeys(names):
        name = written.removeprefix(ADDED)
        modality = modality_of(name)
        is_added = name != written
        if is_added and name == AUTO:
            raise DecoderError(f"'{AUTO}' cannot be added, since it is the default. Add the other decoder to it.")
        if is_added and name in names:
            raise DecoderError(f"The decoder '{name}' is named twice. Name it once.")
        if name == AUTO:
            continue
        if not is_added and by_modality.setdefault(modality, name) != name:
            raise DecoderError(
                f"'{by_modality[modality]}' and '{name}' decode the same signal. Name one for each modality, "
                f"or write '{ADDED}{name}' to fuse both."
            )
        if is_added or not is_built_in(name):
            extras.append(written)
        else:
            chosen[f"{modality}_decoder"] = name
    if extras:
        chosen["extra_decoders"] = tuple(extras)
    return chosen
