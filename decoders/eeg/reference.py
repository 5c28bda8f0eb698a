"""Re-referencing, the surface Laplacian, channel subsets and EOG regression.

Together they are one matrix, the *derivation*, which a fitter folds into its spatial filters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.core.settings import Settings
from decoders.core.spelling import option
from decoders.eeg.electrodes import MOTOR, are_named, template_info, template_positions
from decoders.errors import DecoderError

_BIPOLAR = ("FC3-CP3", "FC4-CP4")  # Rupawala's, either side of C3 and of C4
_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"), ("T9", "T10"))
_MIN_FOR_LAPLACIAN = 16  # electrodes
# What each option takes besides the names of electrodes.
_SPECIAL_VALUES = {"reference": "average, mastoids, laplacian, bipolar", "channels": "motor", "eog": "auto"}


class Cap(NamedTuple):
    """The electrodes of a recording."""

    names: Sequence[str]  # in capitals
    types: Sequence[str]  # eeg for the scalp; eog, exg and so on for the other electrodes

    def only(self, kept: np.ndarray) -> "Cap":
        """The electrodes with the indices ``kept``."""
        return Cap([self.names[index] for index in kept], [self.types[index] for index in kept])


class Derivation(NamedTuple):
    """A linear map from the recorded channels to the derived ones that are decoded."""

    matrix: np.ndarray  # (n_derived, n_channels)
    names: list[str]  # of the derived channels


def _index_of(cap: Cap, name: str, keyword: str) -> int:
    """The index of an electrode that the option ``keyword`` names."""
    if name not in cap.names:
        shown = ", ".join(cap.names[:12])
        if len(cap.names) > 12:
            shown += ", ..."
        raise DecoderError(
            f"{option(keyword)} needs '{name}', which is absent or does not work. "
            f"It takes {_SPECIAL_VALUES[keyword]}, or electrodes: {shown}."
        )
    return cap.names.index(name)


def eog_channels(cap: Cap, settings: Settings) -> list[int]:
    """The indices of the channels that are regressed out as EOG."""
    if settings.eog != ("AUTO",):
        return [_index_of(cap, name, "eog") for name in settings.eog]
    found = [index for index, channel_type in enumerate(cap.types) if channel_type == "eog"]
    if not found:
        raise DecoderError(
            f"No working channel is of the type EOG. Name those nearest the eyes, as in {option('eog', 'Fp1,Fp2')}."
        )
    return found


def laplacian(names: Sequence[str]) -> np.ndarray:
    """The surface Laplacian of these electrodes as a matrix (n_channels, n_channels).

    It uses spherical splines with Rupawala's settings, and is scaled so that the result keeps the size of µV.
    """
    import mne

    identity = mne.EvokedArray(np.eye(len(names)), template_info(names), verbose="error")
    density = mne.preprocessing.compute_current_source_density(
        identity, sphere=(0, 0, 0, 0.095), lambda2=1e-5, stiffness=4, verbose="error"
    ).data
    return np.asarray(density / np.abs(np.diag(density)).mean())


def _mastoids(cap: Cap) -> tuple[str, ...]:
    """The first pair of mastoids, or of their stand-ins, that the cap has."""
    standard_names = {name for name, is_standard in zip(cap.names, are_named(cap.names), strict=True) if is_standard}
    for pair in _MASTOIDS:
        if standard_names >= set(pair):
            return pair
    listed = ", ".join("/".join(pair) for pair in _MASTOIDS)
    raise DecoderError(
        f"There are no working mastoids ({listed}). Name them, as in {option('reference', 'EXG1,EXG2')}."
    )


def _as_recorded(cap: Cap, indices: list[int]) -> Derivation:
    return Derivation(np.eye(len(cap.names))[indices], [cap.names[index] for index in indices])


def _common_average(cap: Cap, scalp: list[int]) -> Derivation:
    """The common average reference."""
    matrix, names = _as_recorded(cap, scalp)
    centring = np.eye(len(scalp)) - 1 / max(len(scalp), 1)
    return Derivation(centring @ matrix, names)


def _surface_laplacian(cap: Cap, scalp: list[int]) -> Derivation:
    """The surface Laplacian of those ``scalp`` electrodes whose positions are known."""
    is_standard = are_named(cap.names)
    located = [index for index in scalp if is_standard[index] and cap.names[index] in template_positions()]
    if len(located) < _MIN_FOR_LAPLACIAN:
        raise DecoderError(
            f"The Laplacian needs {_MIN_FOR_LAPLACIAN} electrodes with names of the 10-05 system, and there are "
            f"{len(located)}. Name them with {option('montage', 'FILE')}, or choose another {option('reference')}."
        )
    matrix, names = _as_recorded(cap, located)
    return Derivation(laplacian(names) @ matrix, names)


def _bipolar(cap: Cap, pairs: Sequence[str]) -> Derivation:
    """Bipolar channels, each named as in "FC3-CP3"."""
    matrix = np.zeros((len(pairs), len(cap.names)))
    for row, pair in zip(matrix, pairs, strict=True):
        anode, cathode = (_index_of(cap, name.strip(), "reference") for name in pair.split("-", 1))
        row[anode] += 1
        row[cathode] -= 1
    if not matrix.any(axis=1).all():
        raise DecoderError(
            f"{option('reference')} takes an electrode from itself, which leaves nothing. Name two different ones."
        )
    return Derivation(matrix, list(pairs))


def _against_electrodes(cap: Cap, scalp: list[int], reference: Sequence[str]) -> Derivation:
    """The other ``scalp`` electrodes, less the mean of the ``reference`` electrodes."""
    indices = [_index_of(cap, name, "reference") for name in reference]
    matrix, names = _as_recorded(cap, [index for index in scalp if index not in indices])
    return Derivation(matrix - _as_recorded(cap, indices).matrix.mean(axis=0), names)


def _referenced(cap: Cap, scalp: list[int], reference: Sequence[str]) -> Derivation:
    """The ``scalp`` electrodes under a ``reference``: none, a special value, bipolar pairs, or electrodes."""
    match tuple(reference):
        case ():
            return _as_recorded(cap, scalp)
        case ("AVERAGE",):
            return _common_average(cap, scalp)
        case ("LAPLACIAN",):
            return _surface_laplacian(cap, scalp)
        case ("BIPOLAR",):
            reference = _BIPOLAR
        case ("MASTOIDS",):
            reference = _mastoids(cap)
    if all("-" in name and name not in cap.names for name in reference):
        return _bipolar(cap, reference)
    return _against_electrodes(cap, scalp, reference)


def _chosen_reference(cap: Cap, settings: Settings) -> Sequence[str]:
    """The reference in ``settings``, or else the decoder's default.

    Band power has no spatial filter of its own, so it takes Rupawala's bipolar channels where it can.
    """
    if settings.reference:
        return settings.reference
    has_bipolar = all(set(pair.split("-")) <= set(cap.names) for pair in _BIPOLAR)
    if has_bipolar and settings.eeg.spatial == "channels" and not settings.channels:
        return _BIPOLAR
    return ()


def derive(cap: Cap, settings: Settings, eog_covariance: np.ndarray | None) -> Derivation:
    """The derivation that ``settings`` ask for: the reference, then the subset of channels, then EOG regression.

    ``eog_covariance`` (n_channels, n_channels) is that of all channels in the band of eye movements. Without it, the
    regression is left out.
    """
    eog = eog_channels(cap, settings)
    scalp = [index for index, channel_type in enumerate(cap.types) if channel_type == "eeg" and index not in eog]
    matrix, names = _referenced(cap, scalp, _chosen_reference(cap, settings))
    if settings.channels:
        wanted = set(settings.channels)
        if "MOTOR" in wanted:
            wanted.update(MOTOR)
        kept = [index for index, name in enumerate(names) if name in wanted]
        matrix = matrix[kept]
        names = [names[index] for index in kept]
    if not np.abs(matrix).sum():
        raise DecoderError(
            "No working EEG channel is left to decode. "
            f"Check {option('channels')}, {option('reference')} and {option('eog')}."
        )
    if eog and eog_covariance is not None:
        inverse = np.linalg.pinv(eog_covariance[np.ix_(eog, eog)], 1e-9, hermitian=True)
        matrix[:, eog] -= matrix @ eog_covariance[:, eog] @ inverse
    return Derivation(matrix, names)


def check_names(cap: Cap, settings: Settings) -> None:
    """Refuse a name in ``settings.channels`` that the cap never had. A channel that merely fails is allowed."""
    for name in settings.channels:
        if name not in (*settings.reference, "MOTOR"):
            _index_of(cap, name, "channels")
