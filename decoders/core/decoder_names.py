"""From the names that ``decoder`` takes to the branches that they ask for."""

import difflib
from collections.abc import Sequence
from typing import Any

from decoders.designs import AUTO, EEG_DESIGNS, FNIRS_DESIGNS
from decoders.errors import DecoderError


def choose_decoders(names: Sequence[str]) -> dict[str, Any]:
    """The fields of ``Settings`` that these decoders' names set."""
    chosen: dict[str, str] = {}
    for name in names:
        if name not in (known := [*EEG_DESIGNS, *list(FNIRS_DESIGNS)[1:]]):
            close = "".join(f" Did you mean '{word}'?" for word in difflib.get_close_matches(name, known, 1))
            raise DecoderError(f"There is no decoder '{name[:40]}'.{close} Choose from: {', '.join(known)}.")
        key = "eeg_decoder" if name in EEG_DESIGNS else "fnirs_decoder"
        if name != AUTO and chosen.setdefault(key, name) != name:
            raise DecoderError(f"'{chosen[key]}' and '{name}' decode the same signal. Name one for each modality.")
    return chosen
