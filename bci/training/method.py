"""The settings that a decoder's options choose, and whether they suit the signals that there are."""

from collections.abc import Mapping, Sequence
from typing import Any

from bci.errors import InputError
from bci.options.shared import METHOD
from bci.spelling import option
from decoders.core.method import settings_from
from decoders.core.settings import Settings
from drivers.channels.labels import channel_key
from drivers.core.stream_kinds import TITLES

_LOWEST_SAFE_HZ = 7  # below this, eye movements show in the EEG


def make_settings(
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    dpf: Mapping[float, float] | None = None,
    **method: Any,
) -> Settings:
    """The settings that these options choose. ``method`` holds any others of ``decoders.core.settings.OPTIONS``."""
    trials = {"window": window or None, "fnirs_window": fnirs_window or None, "dpf": dpf or None}
    return settings_from(trials | method, channel_key)


def _refuse_options_of(signal: str, settings: Settings) -> None:
    """Refuse a method for a signal that is not decoded. Its window may stay, so that one file suits any setup."""
    of_the_method = {definition.keyword for definition in METHOD}
    for keyword, value in settings.changed_options(signal).items():
        if keyword in of_the_method:
            named = option(keyword, value) if keyword == "decoder" else option(keyword)
            raise InputError(f"{named} is for {TITLES[signal]}, and none is decoded. Leave it out.")


def check_method(settings: Settings, modalities: Sequence[str], *, has_rest: bool, has_prior: bool) -> list[str]:
    """Notes on the choices that can mislead. A choice for a signal that is not among ``modalities`` is refused."""
    if has_prior and "eeg" not in modalities:
        raise InputError(f"A prior is for EEG, and none is decoded. Leave out {option('prior')}.")
    for signal in TITLES:
        if signal not in modalities:
            _refuse_options_of(signal, settings)
    if "eeg" not in modalities:
        return []
    notes = []
    if min(low for low, _ in settings.eeg_bands) < _LOWEST_SAFE_HZ:
        notes.append(
            f"A band reaches below {_LOWEST_SAFE_HZ} Hz, where a cue on one side is decoded from the eyes, "
            "not the brain."
        )
    if has_rest and settings.recentres(has_rest=True):
        notes.append(
            "With re-centring, a rest of minutes becomes the centre, and is then taken for the task too often."
        )
    return notes
