"""References, the surface Laplacian, subsets and EOG regression: each is a matrix, folded into the spatial filters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.core.settings import Settings
from decoders.eeg.electrodes import MOTOR, are_named, places, template_info
from decoders.errors import DecoderError

_BIPOLAR = ("FC3-CP3", "FC4-CP4")  # Rupawala's, either side of C3 and of C4
_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"), ("T9", "T10"))
_LEAST_FOR_LAPLACIAN = 16
_WORDS = {"reference": "average, mastoids, laplacian, bipolar", "channels": "motor", "eog": "auto"}


class Cap(NamedTuple):
    names: Sequence[str]  # in capitals
    types: Sequence[str]  # eeg for the scalp; eog, exg and so on for the other electrodes

    def only(self, kept: np.ndarray) -> "Cap":
        return Cap([self.names[at] for at in kept], [self.types[at] for at in kept])


class Derivation(NamedTuple):
    matrix: np.ndarray  # (n_derived, n_channels)
    names: list[str]


def _find(cap: Cap, name: str, option: str) -> int:
    if name not in cap.names:
        shown = ", ".join(cap.names[:12]) + ", ..." * (len(cap.names) > 12)
        words = _WORDS[option]
        raise DecoderError(
            f"--{option} needs '{name}', which is absent or does not work. It takes {words}, or electrodes: {shown}."
        )
    return cap.names.index(name)


def eye_channels(cap: Cap, settings: Settings) -> list[int]:
    if settings.eog != ("AUTO",):
        return [_find(cap, name, "eog") for name in settings.eog]
    if not (found := [at for at, kind in enumerate(cap.types) if kind == "eog"]):
        raise DecoderError("No working channel is of the type EOG. Name those nearest the eyes, as in --eog Fp1,Fp2.")
    return found


def laplacian(names: Sequence[str]) -> np.ndarray:
    """By spherical splines with Rupawala's settings, scaled to keep the size of µV: (n_channels, n_channels)."""
    import mne

    info = template_info(names)
    unit = mne.EvokedArray(np.eye(len(names)), info, verbose="error")
    sources = mne.preprocessing.compute_current_source_density(unit, (0, 0, 0, 0.095), 1e-5, 4, verbose="error").data
    return np.asarray(sources / np.abs(np.diag(sources)).mean())


def _mastoids(cap: Cap) -> tuple[str, ...]:
    named = {name for name, known in zip(cap.names, are_named(cap.names), strict=True) if known}
    if not (found := next((pair for pair in _MASTOIDS if named >= set(pair)), None)):
        listed = ", ".join("/".join(pair) for pair in _MASTOIDS)
        raise DecoderError(f"There are no working mastoids ({listed}). Name them, as in --reference EXG1,EXG2.")
    return found


def _referenced(cap: Cap, scalp: list[int], reference: Sequence[str]) -> Derivation:
    every, word = np.eye(len(cap.names)), reference[0] if len(reference) == 1 else ""
    if word == "LAPLACIAN":
        named = are_named(cap.names)
        scalp = [at for at in scalp if named[at] and cap.names[at] in places()]
        if len(scalp) < _LEAST_FOR_LAPLACIAN:
            raise DecoderError(
                f"The Laplacian needs {_LEAST_FOR_LAPLACIAN} electrodes with names of the 10-05 system, and there are "
                f"{len(scalp)}. Name them with --montage FILE, or choose another --reference."
            )
    names = [cap.names[at] for at in scalp]
    if not reference or word in ("AVERAGE", "LAPLACIAN"):
        mixing = laplacian(names) if word == "LAPLACIAN" else np.eye(len(scalp)) - bool(reference) / max(len(scalp), 1)
        return Derivation(mixing @ every[scalp], names)
    reference = _BIPOLAR if word == "BIPOLAR" else _mastoids(cap) if word == "MASTOIDS" else reference
    if all("-" in name and name not in cap.names for name in reference):
        ends = np.array([[_find(cap, end.strip(), "reference") for end in name.split("-", 1)] for name in reference])
        if (ends[:, 0] == ends[:, 1]).any():
            raise DecoderError(
                "--reference takes an electrode from itself, which leaves nothing. Name two different ones."
            )
        return Derivation(every[ends[:, 0]] - every[ends[:, 1]], list(reference))
    common = [_find(cap, name, "reference") for name in reference]
    scalp = [at for at in scalp if at not in common]
    return Derivation(every[scalp] - every[common].mean(axis=0), [cap.names[at] for at in scalp])


def default_reference(cap: Cap, settings: Settings) -> Sequence[str]:
    """Band power has no spatial filter of its own, so it takes Rupawala's bipolar channels where it can."""
    has_ends = all(end in cap.names for name in _BIPOLAR for end in name.split("-"))
    is_free = settings.eeg.spatial == "channels" and not settings.channels
    return settings.reference or (_BIPOLAR if has_ends and is_free else ())


def derive(cap: Cap, settings: Settings, slow: np.ndarray | None) -> Derivation:
    """``slow`` is the channels' covariance in the band of the eyes. It is needed for ``settings.eog``."""
    eyes = eye_channels(cap, settings)
    scalp = [at for at, kind in enumerate(cap.types) if kind == "eeg" and at not in eyes]
    matrix, names = _referenced(cap, scalp, default_reference(cap, settings))
    if settings.channels:
        wanted = (*settings.channels, *MOTOR * ("MOTOR" in settings.channels))
        kept = [at for at, name in enumerate(names) if name in wanted]
        matrix, names = matrix[kept], [names[at] for at in kept]
    if not np.abs(matrix).sum():
        raise DecoderError("No working EEG channel is left to decode. Check --channels, --reference and --eog.")
    if eyes and slow is not None:
        matrix[:, eyes] -= matrix @ slow[:, eyes] @ np.linalg.pinv(slow[np.ix_(eyes, eyes)], 1e-9, hermitian=True)
    return Derivation(matrix, names)


def check_names(cap: Cap, settings: Settings) -> None:
    """A channel of ``settings.channels`` may fail, but one that the cap never had is a slip."""
    for name in settings.channels:
        if name not in (*settings.reference, "MOTOR"):
            _find(cap, name, "channels")
