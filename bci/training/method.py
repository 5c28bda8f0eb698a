"""The options that choose a decoder's method, as people write them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

from bci.errors import InputError
from decoders.core.decoder_names import choose_decoders
from decoders.core.settings import Settings
from decoders.core.words import Names, bands_of, items_of, word_of
from decoders.fnirs.frequency_domain import IMAGENT_MHZ
from drivers.channels.labels import channel_key


class Method(TypedDict, total=False):
    """Each is an option of ``train`` and ``evaluate``, and a key of a session's decoder. See docs/decoders.md."""

    decoder: Names | None
    fusion: str | None
    reference: Names | None
    channels: Names | None
    eog: Names | None
    bands: str | Sequence[Sequence[float]] | None
    reject: str | None
    scalp: str | None
    aux: Names | None
    motion: bool | None
    frequency_domain: bool | None
    modulation: float | None
    adapt: str | None
    stop_at: float | None


def keys_of(names: Names | None) -> tuple[str, ...]:
    """Channels as they are compared. The word 'none' names none."""
    return tuple(key for key in dict.fromkeys(map(channel_key, items_of(names))) if key != "NONE")


def make_settings(
    window: tuple[float, float] | None,
    fnirs_window: tuple[float, float] | None,
    dpf: Mapping[float, float] | None,
    *,
    population: bool = False,
    **method: Unpack[Method],
) -> Settings:
    if unknown := sorted(method.keys() - Method.__annotations__.keys()):
        raise TypeError(f"got an unexpected keyword argument '{unknown[0]}'")
    given: dict[str, Any] = {key: value for key, value in method.items() if value is not None}
    if "modulation" in given and not given.get("frequency_domain"):
        raise InputError("--modulation is the light's, for --frequency-domain. Add that, or leave it out.")
    chosen: dict[str, Any] = choose_decoders([word_of(name) for name in items_of(given.get("decoder"))])
    chosen |= {key: word_of(given[key]) for key in ("fusion", "reject", "scalp", "adapt") if key in given}
    chosen |= {key: keys_of(given.get(key)) for key in ("reference", "channels", "eog", "aux")}
    return Settings(
        window=window or Settings.window,
        fnirs_window=fnirs_window or Settings.fnirs_window,
        path_length_factors={float(nm): float(factor) for nm, factor in (dpf or {}).items()},
        bands=bands_of(given["bands"]) if "bands" in given else None,
        motion=bool(given.get("motion")),
        modulation=float(given.get("modulation", IMAGENT_MHZ)) if given.get("frequency_domain") else None,
        stop_at=float(given["stop_at"]) if "stop_at" in given else None,
        population=population,
        **chosen,
    )


def remarks_on(settings: Settings, modalities: Sequence[str], *, has_rest: bool, has_prior: bool) -> list[str]:
    """Refuses a choice that no signal is there for, and warns of those that can mislead."""
    if has_prior and "eeg" not in modalities:
        raise InputError("A prior is for EEG, and none is decoded. Leave out --prior.")
    plain, own = Settings(), {"eeg": ("reference", "channels", "eog", "bands"), "fnirs": ("scalp", "aux", "motion")}
    for modality, title in (("eeg", "EEG"), ("fnirs", "fNIRS")):
        options = {f"--{key}": key for key in own[modality]}
        options[f"--decoder {getattr(settings, f'{modality}_decoder')}"] = f"{modality}_decoder"
        options |= {"--frequency-domain": "modulation"} if modality == "fnirs" else {}
        used = [option for option, key in options.items() if getattr(settings, key) != getattr(plain, key)]
        if used and modality not in modalities:
            raise InputError(f"{used[0]} is for {title}, and none is decoded. Leave it out.")
    notes = []
    if "eeg" in modalities and min(low for low, _ in settings.eeg_bands) < 7:
        notes.append("A band reaches below 7 Hz, where a cue on one side is decoded from the eyes, not the brain.")
    if "eeg" in modalities and has_rest and settings.recentres(has_rest=True):
        notes.append(
            "With re-centring, a rest of minutes becomes the centre, and is then taken for the task too often."
        )
    return notes
