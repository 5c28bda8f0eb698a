"""Recordings from files. Each reader imports its library only when it is needed."""

from collections.abc import Sequence
from pathlib import Path

from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.montage import Montage
from drivers.recording import Recording

FORMATS = "EDF, BDF, GDF, BrainVision (.vhdr), FIF, XDF, SNIRF, Homer (.nirs) or a NIRx folder"
_MNE_FORMATS = {
    ".edf": "edf",
    ".bdf": "bdf",
    ".gdf": "gdf",
    ".vhdr": "brainvision",
    ".fif": "fif",
    ".snirf": "snirf",
    ".hdr": "nirx",
}
_NAMES = {".xdf": "XDF", ".nirs": "Homer", ".vhdr": "BrainVision", ".hdr": "NIRx"}


def _suffix(path: Path) -> str:
    if not path.exists():
        raise SourceError(f"'{path}' does not exist. Check the path.")
    if path.is_dir():
        if not any(child.suffix.lower() == ".wl1" for child in path.iterdir()):
            raise SourceError(f"'{path}' is a folder without a NIRx recording (.wl1). Name a file in it.")
        return ".hdr"
    if path.stat().st_size == 0:
        raise SourceError(f"'{path}' is empty. Check that it is the right file and was copied whole.")
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix not in (*_MNE_FORMATS, *_NAMES):
        raise SourceError(f"'{path}' is not a kind of recording that can be read. Give {FORMATS}.")
    return suffix


def _read(path: Path, suffix: str) -> Recording:
    if suffix == ".xdf":
        from drivers.files.xdf import read_xdf

        return read_xdf(path)
    if suffix == ".nirs":
        from drivers.files.homer import read_homer

        return read_homer(path)
    from drivers.files.through_mne import read_through_mne

    return read_through_mne(path, _MNE_FORMATS[suffix])


def read_recording(path: str | Path, montages: Sequence[Montage] = ()) -> Recording:
    """Load a recording, in µV, µM, mm and seconds."""
    path = Path(path)
    suffix = _suffix(path)
    try:
        recording = _read(path, suffix)
    except SourceError as error:
        raise SourceError(str(error) if str(path) in str(error) else f"'{path}': {error}") from None
    except MemoryError:
        raise SourceError(f"'{path}' does not fit in memory. Split it into runs.") from None
    except Exception as error:  # the libraries raise anything at all on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise SourceError(
            f"'{path}' cannot be read as {_NAMES.get(suffix, suffix[1:].upper())} ({cause}). "
            "Check that it is in that format and was copied whole."
        ) from error
    if not recording.streams:
        raise SourceError(f"'{path}' holds no stream. Check that it was copied whole.")
    if montages:
        converters = [Converter(info) for info in recording.infos]
        for montage in montages:
            montage.apply(converters, f"'{path}'")
            recording.notes += montage.notes
        recording.convert(converters)
    return recording
