"""Reading recordings from files of any supported format. A format's library is imported only when it is needed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from drivers.channels.montage import Correction
from drivers.channels.unit_check import amplitude_warning
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import in_memory
from drivers.core.recording import Recording
from drivers.devices.imagent.boxy import is_boxy
from drivers.files.boxy import read_boxy
from drivers.files.cnt import read_cnt

FORMATS = "EDF, BDF, GDF, BrainVision (.vhdr), FIF, .cnt, XDF, SNIRF, Homer (.nirs), a BOXY record or a NIRx folder"
# By suffix, the end of the name of MNE's function: read_raw_edf and so on.
_MNE_READERS = {
    ".edf": "edf",
    ".bdf": "bdf",
    ".gdf": "gdf",
    ".vhdr": "brainvision",
    ".fif": "fif",
    ".hdr": "nirx",
}
_TITLES = {".xdf": "XDF", ".nirs": "Homer", ".vhdr": "BrainVision", ".hdr": "NIRx", ".snirf": "SNIRF", ".cnt": "CNT"}
_PACKED = {".fif.gz": ".fif", ".xdf.gz": ".xdf", ".xdfz": ".xdf"}  # the format, by the ending of a packed file
_SUFFIXES = {*_MNE_READERS, *_TITLES}


def is_nirx_folder(folder: Path) -> bool:
    """Whether a folder is a NIRx recording."""
    return any(child.suffix.lower() == ".wl1" for child in folder.iterdir())


def _format_of(path: Path) -> str:
    """The suffix that stands for a recording's format."""
    if not path.exists():
        raise SourceError(f"'{path}' does not exist. Check the path.")
    if path.is_dir():
        if not is_nirx_folder(path):
            raise SourceError(f"'{path}' is a folder without a NIRx recording (.wl1). Name a file in it.")
        return ".hdr"
    if path.stat().st_size == 0:
        raise SourceError(f"'{path}' is empty. Check that it is the right file and was copied whole.")
    packed = (suffix for ending, suffix in _PACKED.items() if path.name.lower().endswith(ending))
    suffix = next(packed, path.suffix.lower())
    if suffix not in _SUFFIXES:
        with path.open("rb") as file:  # BOXY leaves the suffix to the user
            if is_boxy(file.read(64)):
                return ".boxy"
        raise SourceError(f"'{path}' is not a kind of recording that can be read. Give {FORMATS}.")
    return suffix


def is_xdf(path: Path) -> bool:
    """Whether a recording is an XDF file, packed or not."""
    return _format_of(path) == ".xdf"


def recordings_in(folder: Path) -> list[Path]:
    """The recordings in a folder, judged by their suffixes and sorted by name.

    The list is empty for a file, and for a NIRx folder, which is itself one recording.
    """
    if not folder.is_dir() or is_nirx_folder(folder):
        return []
    visible = [child for child in sorted(folder.iterdir()) if not child.name.startswith(".")]
    return [child for child in visible if child.suffix.lower() in _SUFFIXES]


def _read(path: Path, suffix: str, lazy: bool) -> Recording:
    if suffix == ".xdf":
        from drivers.files.xdf import read_xdf

        return read_xdf(path, lazy=lazy)
    if suffix == ".nirs":
        from drivers.files.homer import read_homer

        return read_homer(path)
    if suffix == ".boxy":
        return read_boxy(path)
    if suffix == ".cnt":
        return read_cnt(path)
    if suffix == ".snirf":
        from drivers.files.snirf import read_snirf

        return read_snirf(path)
    from drivers.files.through_mne import read_through_mne

    return read_through_mne(path, _MNE_READERS[suffix])


@contextmanager
def _explained_errors(path: Path, suffix: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into a ``SourceError`` that names it."""
    try:
        yield
    except SourceError as error:
        raise SourceError(str(error) if str(path) in str(error) else f"'{path}': {error}") from None
    except MemoryError:
        raise SourceError(f"'{path}' does not fit in memory. Split it into runs.") from None
    except Exception as error:  # the libraries raise anything at all on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise SourceError(
            f"'{path}' cannot be read as {_TITLES.get(suffix, suffix[1:].upper())} ({cause}). "
            "Check that it is in that format and was copied whole."
        ) from error


def read_outline(path: str | Path) -> Recording:
    """Read a recording's ``started`` and, as its only stream, the log of one of ours.

    This reads no samples, except from SNIRF and .cnt files, whose libraries cannot leave them out safely.
    """
    path = Path(path)
    suffix = _format_of(path)
    with _explained_errors(path, suffix):
        if suffix == ".xdf":
            from drivers.files.xdf import read_xdf_outline

            return read_xdf_outline(path)
        if suffix in _MNE_READERS:
            from drivers.files.through_mne import read_outline_through_mne

            return read_outline_through_mne(path, _MNE_READERS[suffix])
        if suffix in (".snirf", ".cnt"):
            return Recording(path, [], started=_read(path, suffix, lazy=True).started)
    return Recording(path, [])  # Homer's files and BOXY's have no date


def _load(recording: Recording) -> None:
    """Bring into memory whatever has stayed in the file."""
    for stream in recording.streams:
        stream.samples = in_memory(stream.samples)
        if stream.offsets is not None:
            stream.offsets = in_memory(stream.offsets)


def read_recording(
    path: str | Path, montages: Sequence[Correction] = (), *, checked: bool = True, lazy: bool = False
) -> Recording:
    """Load a recording, in µV, µM, mm and seconds. If ``checked``, EEG of an implausible size gets a note.

    If ``lazy``, the samples may stay in the file, and can then only be sliced by rows. Those of XDF always do.
    """
    path = Path(path)
    suffix = _format_of(path)
    with _explained_errors(path, suffix):
        recording = _read(path, suffix, lazy)
    if not recording.streams:
        cause = "".join(f"{note} " for note in recording.notes[:2])
        raise SourceError(f"'{path}' holds no stream. {cause}Check that it was copied whole.")
    if montages:
        converters = recording.converters()
        for montage in montages:
            montage.apply(converters, f"'{path}'")
            recording.notes += montage.notes
        recording.convert(converters)
    if not lazy:  # only now, so that the samples are not held both before and after a montage has scaled them
        with _explained_errors(path, suffix):
            _load(recording)
    if suffix == ".xdf" and recording.version is None:
        from drivers.files.xdf import add_triggers

        add_triggers(recording)
    if checked:
        for stream in recording.streams:
            warning = amplitude_warning(stream.info, stream.samples, stream.read_as)
            if warning:
                recording.notes.append(warning)
    return recording
