"""Which streams and columns feed a decoder. Channels are matched by name, never by position.

In these functions, ``wanted`` holds the names of the streams that the user chose, and ``where`` names the recording or
the sources for a message.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from bci.engine.aux_join import aux_input
from bci.errors import InputError
from bci.printable import listing
from bci.spelling import option
from decoders.core.hops import ABSENT
from decoders.eeg.guard.covariance import most_estimated
from decoders.eeg.guard.extractor import most_lost
from decoders.eeg.log_variance import EegFrontEnd
from decoders.fnirs import guard as fnirs_guard
from decoders.model import MODALITIES, Branch, Model
from drivers.channels.labels import channel_key, electrode_type
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel, StreamInfo
from drivers.core.stream_kinds import TITLES

RATE_TOLERANCE = 0.01

Inputs = dict[str, int]  # the index of the stream in each role: "eeg", "fnirs", "aux", "markers", "markers2", ...


def stream_names(infos: Sequence[StreamInfo]) -> list[str]:
    """The name by which each stream is chosen. Those that share a name are NAME#1, NAME#2 and so on."""
    totals = Counter(info.name for info in infos)
    so_far: Counter[str] = Counter()
    names = []
    for info in infos:
        so_far[info.name] += 1
        names.append(f"{info.name}#{so_far[info.name]}" if totals[info.name] > 1 else info.name)
    return names


def check_choices(infos: Sequence[StreamInfo], modality: str | None, wanted: Sequence[str], where: str) -> None:
    """Refuse a modality or a stream's name that does not exist."""
    if modality not in (None, *MODALITIES):
        raise InputError(f"{option('modality')} must be 'eeg' or 'fnirs', got {modality!r}.")
    names = stream_names(infos)
    for name in wanted:
        if name not in names and all(name != info.name for info in infos):
            raise InputError(f"There is no stream '{name}' in {where}. Choose from: {listing(names)}.")


def candidates(infos: Sequence[StreamInfo], kind: str, wanted: Sequence[str]) -> list[int]:
    """The streams of a kind; only the ``wanted`` ones, if any of those is of that kind."""
    names = stream_names(infos)
    of_kind = [index for index, info in enumerate(infos) if info.kind == kind]
    chosen = [index for index in of_kind if infos[index].name in wanted or names[index] in wanted]
    return chosen or of_kind


def one_of(infos: Sequence[StreamInfo], found: list[int], where: str, notes: list[str]) -> int:
    """The stream to decode. Among several, only one that calls itself raw is taken without asking."""
    if len(found) == 1:
        return found[0]
    names = ", ".join(f"'{stream_names(infos)[index]}'" for index in found)
    raw = [index for index in found if infos[index].name.lower().endswith(("_raw", "-raw", " raw"))]
    if len(raw) != 1:
        title = TITLES[infos[found[0]].kind]
        raise InputError(f"Several {title} streams in {where} fit: {names}. Choose with {option('streams')}.")
    notes.append(f"Of {names}, the raw one is used; choose another with {option('streams')}.")
    return raw[0]


def require_metadata(info: StreamInfo, where: str) -> None:
    """Refuse an fNIRS stream whose channels have no pairs and wavelengths."""
    if info.kind == "fnirs" and not info.described:
        raise InputError(
            f"The fNIRS stream '{info.name}' in {where} does not say which pair and wavelength each channel is. "
            f"Supply that with {option('montage')}, or leave the stream out with {option('modality', 'eeg')}."
        )


def is_emg(channel: Channel) -> bool:
    """Whether a channel is of a muscle, by its type or by its name."""
    if channel.type in ("eeg", "exg", "misc"):
        return electrode_type(channel.name) == "emg"
    return channel.type == "emg"


def _is_only_emg(info: StreamInfo) -> bool:
    """Whether a stream of electrodes has some on a muscle, and none on the scalp."""
    has_scalp = any(channel.type == "eeg" and not is_emg(channel) for channel in info.channels)
    return info.kind == "eeg" and not has_scalp and any(map(is_emg, info.channels))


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
        found = [index for index in candidates(infos, kind, wanted) if index not in empty]
        found = [index for index in found if not _is_only_emg(infos[index])]
        if found:
            described = [index for index in found if infos[index].described]
            inputs[kind] = one_of(infos, described or found, where, notes)
            require_metadata(infos[inputs[kind]], where)
    return inputs


def _keyed_columns(info: StreamInfo, types: Collection[str]) -> list[tuple[str, int]]:
    return [
        (channel_key(channel.name), column) for column, channel in enumerate(info.channels) if channel.type in types
    ]


def columns_by_key(info: StreamInfo, types: Sequence[str]) -> dict[str, int]:
    """The column of each channel of those types, by the form in which names are compared."""
    keyed = _keyed_columns(info, types)
    counts = Counter(key for key, _ in keyed)
    repeated = [key for key, count in counts.items() if count > 1]
    if repeated:
        raise InputError(
            f"Stream '{info.name}' has several channels named {listing(repeated)}. Name them with {option('montage')}."
        )
    return dict(keyed)


def electrode_columns(info: StreamInfo) -> dict[str, int]:
    """The column of each electrode of any type, unless several share its name."""
    keyed = _keyed_columns(info, ELECTRODE_TYPES)
    counts = Counter(key for key, _ in keyed)
    return {key: column for key, column in keyed if counts[key] == 1}


def branch_columns(branch: Branch, info: StreamInfo) -> list[int | None]:
    """The column of each of a branch's channels, or None where the stream lacks it. Auxiliary signals are left out."""
    n_main = len(branch.channels) - branch.n_extras
    columns = columns_by_key(info, branch.front.channel_types)
    found = [columns.get(channel_key(name)) for name in branch.channels[:n_main]]
    if branch.modality == "eeg" and branch.n_extras:
        columns = electrode_columns(info)
        found += [columns.get(channel_key(name)) for name in branch.channels[n_main:]]
    return found


def aux_names(branches: Iterable[Branch]) -> tuple[str, ...]:
    """The auxiliary signals that these branches take beside the fNIRS, each once."""
    names: list[str] = []
    for branch in branches:
        if branch.modality == "fnirs" and branch.n_extras:
            names += branch.channels[-branch.n_extras :]
    return tuple(dict.fromkeys(names))


def _describe(channels: Sequence[Channel]) -> str:
    names = []
    for channel in channels:
        is_usual = channel.type in ("eeg", "intensity")
        names.append(channel.name if is_usual else f"{channel.name} ({channel.type})")
    return listing(names, 4)


def _can_do_without(branch: Branch, absent: Sequence[str]) -> bool:
    """Whether the branch's guard makes up for these channels."""
    if branch.modality == "eeg":
        extras = branch.channels[len(branch.channels) - branch.n_extras :]  # their absence is a mistake of the montage
        return len(absent) <= most_lost(branch) and not set(absent) & set(extras)
    return fnirs_guard.can_do_without(branch, absent)


def _absent_channels(branch: Branch, info: StreamInfo) -> list[str]:
    columns = branch_columns(branch, info)
    return [name for name, column in zip(branch.channels, columns, strict=False) if column is None]


def picks_for(branch: Branch, info: StreamInfo, where: str = "the input", *, is_guarded: bool = True) -> list[int]:
    """The columns of a branch's channels, but for auxiliary signals.

    A channel that the stream lacks is ``ABSENT`` if the branch ``is_guarded`` and can do without it, or else an error.
    """
    absent = _absent_channels(branch, info)
    if absent and not (is_guarded and _can_do_without(branch, absent)):
        require_metadata(info, where)
        advice = "Use a model trained on this cap"
        is_old_csp = isinstance(branch.front, EegFrontEnd) and branch.cap_covariance is None
        if is_old_csp and len(absent) <= most_estimated(len(branch.channels)):
            advice = "Train it again with this release, whose models can do without a few channels"
        raise InputError(
            f"The model needs {len(absent)} {TITLES[branch.modality]} channels that are absent from stream "
            f"'{info.name}' in {where}: {listing(absent)}. The stream has {_describe(info.channels)}. "
            f"{advice}, or name the channels with {option('montage')}."
        )
    return [ABSENT if column is None else column for column in branch_columns(branch, info)]


def _pair_key(name: str) -> str:
    """The form in which names of pairs are compared: ``s1-d1`` and ``S1_D1`` are one pair."""
    return re.sub(r"[\s_-]+", "_", name.strip().upper())


def droppable(infos: Sequence[StreamInfo], names: Iterable[str], where: str) -> list[str]:
    """The electrodes and pairs that a user has named, each once and as the streams spell them."""
    electrodes = {}
    pairs = {}
    for info in infos:
        for channel in info.channels:
            if info.kind == "eeg" and channel.type in ELECTRODE_TYPES:
                electrodes[channel_key(channel.name)] = channel.name
            elif channel.type in OPTICAL_TYPES and channel.source:
                pairs[_pair_key(channel.pair)] = channel.pair
    found = []
    for name in names:
        spelt = electrodes.get(channel_key(name)) or pairs.get(_pair_key(name))
        if spelt is None:
            known = listing([*electrodes.values(), *pairs.values()])
            raise InputError(f"There is no electrode or pair '{name}' to drop in {where}. There are: {known}.")
        found.append(spelt)
    return list(dict.fromkeys(found))


def as_in_branch(names: Sequence[str], branch: Branch) -> list[str]:
    """Those of the electrodes or pairs ``names`` that a branch uses, as it spells them."""
    if branch.modality == "eeg":
        keys = {channel_key(name) for name in names}
        return [channel for channel in branch.channels if channel_key(channel) in keys]
    pairs = []
    for name in names:
        for channel in branch.channels:  # such as "S1_D1 760"
            if _pair_key(channel).startswith(_pair_key(name) + "_"):
                pairs.append(channel[: len(name.strip())])
    return list(dict.fromkeys(pairs))


def marker_inputs(infos: Sequence[StreamInfo], wanted: Sequence[str]) -> Inputs:
    """The streams of markers, in the roles "markers", "markers2" and so on."""
    inputs = {}
    for number, index in enumerate(candidates(infos, "markers", wanted), 1):
        inputs["markers" if number == 1 else f"markers{number}"] = index
    return inputs


def _stream_for(
    model: Model, modality: str, infos: Sequence[StreamInfo], wanted: Sequence[str], where: str, notes: list[str]
) -> int:
    """The stream that has the channels of all the model's branches of one modality, or failing that enough of them."""
    branches = model.branches_of(modality)
    found = candidates(infos, modality, wanted)
    if not found:
        present = [other for other in model.modalities if candidates(infos, other, wanted)]
        hint = "Use a model made for this input."
        if present:
            hint = f"Decode without it with {option('modality', present[0])}."
        raise InputError(
            f"The model needs {TITLES[modality]} channels ({listing(branches[0].channels, 4)}), but there is no "
            f"{TITLES[modality]} stream in {where}. {hint}"
        )
    fitting = []
    for index in found:
        if all(None not in branch_columns(branch, infos[index]) for branch in branches):
            fitting.append(index)
    if not fitting:
        for index in found:
            if all(_can_do_without(branch, _absent_channels(branch, infos[index])) for branch in branches):
                fitting.append(index)
    chosen = one_of(infos, fitting or found[:1], where, notes)
    for branch in branches:
        picks_for(branch, infos[chosen], where)
    return chosen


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
    """The streams for a model: one for each of its modalities, or for the one ``modality``, and the markers."""
    check_choices(infos, modality, wanted, where)
    if modality and modality not in model.modalities:
        raise InputError(f"The model was not trained on {TITLES[modality]}. Leave out {option('modality')}.")
    inputs = {}
    for kind in [modality] if modality else model.modalities:
        inputs[kind] = _stream_for(model, kind, infos, wanted, where, notes)
        inputs |= aux_input(infos, inputs[kind], aux_names(model.branches_of(kind)), where)
    if rates_known:
        check_rates(model, infos, inputs, where)
    return inputs | marker_inputs(infos, wanted)


def check_rates(model: Model, infos: Sequence[StreamInfo], inputs: Inputs, where: str) -> None:
    """Refuse a stream that runs at another rate than the model was trained on."""
    for modality, sfreq in model.rates.items():
        if modality not in inputs:
            continue
        info = infos[inputs[modality]]
        if abs(info.sfreq / sfreq - 1) > RATE_TOLERANCE:
            raise InputError(
                f"The model was trained on {TITLES[modality]} at {sfreq:g} Hz, but stream '{info.name}' in "
                f"{where} runs at {info.sfreq:g} Hz. Set the device to the same rate, or train at this one."
            )
