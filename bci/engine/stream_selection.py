"""Which streams and columns feed a decoder. Channels are matched by name, never by position."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from bci.engine.aux_join import aux_input
from bci.errors import InputError
from bci.printable import listing
from decoders.fnirs.features import FnirsFrontEnd
from decoders.model import MODALITIES, Branch, Model
from drivers.channels.labels import channel_key
from drivers.core.stream import ELECTRODE_TYPES, Channel, StreamInfo
from drivers.core.stream_kinds import TITLES

RATE_TOLERANCE = 0.01

Inputs = dict[str, int]  # the stream in each role: "eeg", "fnirs", "aux", "markers", "markers2", ...


def stream_names(infos: Sequence[StreamInfo]) -> list[str]:
    """What ``--stream`` calls each stream. Those that share a name are NAME#1, NAME#2 and so on."""
    names = [info.name for info in infos]
    return [f"{name}#{names[: at + 1].count(name)}" if names.count(name) > 1 else name for at, name in enumerate(names)]


def check_choices(infos: Sequence[StreamInfo], modality: str | None, wanted: Sequence[str], where: str) -> None:
    if modality not in (None, *MODALITIES):
        raise InputError(f"modality must be 'eeg' or 'fnirs', got {modality!r}.")
    names = stream_names(infos)
    if unknown := [name for name in wanted if name not in names and all(name != info.name for info in infos)]:
        raise InputError(f"There is no stream '{unknown[0]}' in {where}. Choose from: {listing(names)}.")


def candidates(infos: Sequence[StreamInfo], kind: str, wanted: Sequence[str]) -> list[int]:
    """The streams of a kind; only the ``wanted`` ones, if any of those is of that kind."""
    found = [at for at, info in enumerate(infos) if info.kind == kind]
    names = stream_names(infos)
    return [at for at in found if infos[at].name in wanted or names[at] in wanted] or found


def one_of(infos: Sequence[StreamInfo], found: list[int], where: str, notes: list[str]) -> int:
    """The stream to decode. Among several, only one that calls itself raw is taken without asking."""
    if len(found) == 1:
        return found[0]
    names = ", ".join(f"'{stream_names(infos)[at]}'" for at in found)
    raw = [at for at in found if infos[at].name.lower().endswith(("_raw", "-raw", " raw"))]
    if len(raw) != 1:
        raise InputError(
            f"Several {TITLES[infos[found[0]].kind]} streams in {where} fit: {names}. Choose with --stream NAME."
        )
    notes.append(f"Of {names}, the raw one is used; choose another with --stream NAME.")
    return raw[0]


def require_metadata(info: StreamInfo, where: str) -> None:
    if info.kind == "fnirs" and not info.described:
        raise InputError(
            f"The fNIRS stream '{info.name}' in {where} does not say which pair and wavelength each channel is. "
            "Supply that with --montage FILE, or leave the stream out with --modality eeg."
        )


def signals_to_train_on(
    infos: Sequence[StreamInfo],
    modality: str | None,
    wanted: Sequence[str],
    where: str,
    notes: list[str],
    empty: Collection[int] = (),
) -> Inputs:
    """A stream of each modality that is there, or of the one asked for. The ``empty`` ones do not count."""
    check_choices(infos, modality, wanted, where)
    inputs = {}
    for kind in [modality] if modality else MODALITIES:
        if found := [at for at in candidates(infos, kind, wanted) if at not in empty]:
            inputs[kind] = one_of(infos, [at for at in found if infos[at].described] or found, where, notes)
            require_metadata(infos[inputs[kind]], where)
    return inputs


def columns_by_key(info: StreamInfo, types: Sequence[str]) -> dict[str, int]:
    """The column of each channel of those types, by the form in which names are compared."""
    keyed = [(channel_key(c.name), at) for at, c in enumerate(info.channels) if c.type in types]
    if twice := [key for key, count in Counter(key for key, _ in keyed).items() if count > 1]:
        raise InputError(
            f"Stream '{info.name}' has several channels named {listing(twice)}. Name them with --montage FILE."
        )
    return dict(keyed)


def branch_columns(branch: Branch, info: StreamInfo) -> list[int | None]:
    """Where each of a branch's channels is in the stream, but for the auxiliary signals of an fNIRS branch."""
    types: tuple[str, ...] = ("eeg",)
    if isinstance(branch.front, FnirsFrontEnd):
        raw = ("intensity", "ac", "phase") if branch.front.n_phases else ("intensity",)
        types = raw if branch.front.raw_light else ("od", "hbo", "hbr")
    columns, n_own = columns_by_key(info, types), len(branch.channels) - branch.n_extras
    found = [columns.get(channel_key(name)) for name in branch.channels[:n_own]]
    if branch.modality == "eeg" and branch.n_extras:
        columns = electrode_columns(info)
        found += [columns.get(channel_key(name)) for name in branch.channels[n_own:]]
    return found


def electrode_columns(info: StreamInfo) -> dict[str, int]:
    """The column of each electrode of any type, unless several share its name."""
    keyed = [(channel_key(c.name), at) for at, c in enumerate(info.channels) if c.type in ELECTRODE_TYPES]
    counts = Counter(key for key, _ in keyed)
    return {key: at for key, at in keyed if counts[key] == 1}


def aux_names(branch: Branch) -> tuple[str, ...]:
    return branch.channels[-branch.n_extras :] if branch.modality == "fnirs" and branch.n_extras else ()


def picks_for(branch: Branch, info: StreamInfo, where: str = "the input") -> np.ndarray:
    columns = branch_columns(branch, info)
    if absent := [name for name, column in zip(branch.channels, columns, strict=False) if column is None]:
        require_metadata(info, where)
        raise InputError(
            f"The model needs {len(absent)} {TITLES[branch.modality]} channels that are absent from stream "
            f"'{info.name}' in {where}: {listing(absent)}. The stream has {_summary(info.channels)}. "
            "Use a model trained on this cap, or name the channels with --montage FILE."
        )
    return np.array(columns, np.int64)


def _summary(channels: Sequence[Channel]) -> str:
    return listing([c.name if c.type in ("eeg", "intensity") else f"{c.name} ({c.type})" for c in channels], 4)


def marker_inputs(infos: Sequence[StreamInfo], wanted: Sequence[str]) -> Inputs:
    found = candidates(infos, "markers", wanted)
    return {f"markers{number if number > 1 else ''}": at for number, at in enumerate(found, 1)}


def choose_inputs(
    model: Model,
    infos: Sequence[StreamInfo],
    modality: str | None,
    wanted: Sequence[str],
    where: str,
    notes: list[str],
    *,
    rates_known: bool = True,
) -> Inputs:
    """Find a stream for each branch of ``model``, or for the one ``modality``."""
    check_choices(infos, modality, wanted, where)
    branches = [branch for branch in model.branches if modality in (None, branch.modality)]
    if not branches:
        raise InputError(f"The model was not trained on {TITLES[str(modality)]}. Leave out --modality.")
    inputs = {}
    for branch in branches:
        title, found = TITLES[branch.modality], candidates(infos, branch.modality, wanted)
        if not found:
            others = [b.modality for b in model.branches if candidates(infos, b.modality, wanted)]
            hint = f"Decode without it with --modality {others[0]}." if others else "Use a model made for this input."
            raise InputError(
                f"The model needs {title} channels ({listing(branch.channels, 4)}), but there is no "
                f"{title} stream in {where}. {hint}"
            )
        fitting = [at for at in found if None not in branch_columns(branch, infos[at])]
        info = infos[chosen := one_of(infos, fitting or found[:1], where, notes)]
        picks_for(branch, info, where)
        inputs[branch.modality] = chosen
        inputs |= aux_input(infos, chosen, aux_names(branch), where)
    if rates_known:
        check_rates(model, infos, inputs, where)
    return inputs | marker_inputs(infos, wanted)


def check_rates(model: Model, infos: Sequence[StreamInfo], inputs: Inputs, where: str) -> None:
    for branch in model.branches:
        if branch.modality in inputs:
            info, sfreq = infos[inputs[branch.modality]], branch.front.sfreq
            if abs(info.sfreq / sfreq - 1) > RATE_TOLERANCE:
                raise InputError(
                    f"The model was trained on {TITLES[branch.modality]} at {sfreq:g} Hz, but stream '{info.name}' in "
                    f"{where} runs at {info.sfreq:g} Hz. Set the device to the same rate, or train at this one."
                )
