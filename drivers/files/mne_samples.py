"""Taking the samples of an ``mne.io.Raw`` a block at a time, so that a long file is never held twice."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.lazy_rows import stored_rows

_LONG_BYTES = 128 << 20  # of samples in double precision; MNE loads fewer at once, which is faster
_AHEAD_VALUES = 1 << 19  # MNE takes long over each request


def _has_one_rate(raw: Any) -> bool:
    """Whether all channels of an EDF, BDF or GDF file have the same rate. MNE resamples the others in one piece."""
    with suppress(AttributeError, LookupError):  # MNE has no public name for these
        header = raw._raw_extras[0]
        return bool((header["n_samps"][header["sel"]] == header["max_samp"]).all())
    return False


def can_stay_in_file(raw: Any, path: Path, reader: str) -> bool:
    """Whether a file is long, and MNE's ``reader`` gives the same samples in blocks as it does in one piece."""
    if 8 * raw.n_times * raw.info["nchan"] < _LONG_BYTES:
        return False
    if reader in ("edf", "bdf", "gdf"):
        return _has_one_rate(raw)
    if reader == "fif":
        return path.suffix.lower() != ".gz"
    if reader == "brainvision":
        return path.suffix == ".vhdr"  # any other is opened through temporary links
    return reader == "snirf"


def stored_samples(raw: Any, path: Path, picks: Sequence[int], factors: Sequence[float]) -> np.ndarray:
    """The picked channels times their ``factors``, as ``StoredRows``: (n_times, n_picks)."""

    def read(start: int, stop: int) -> np.ndarray:
        if start == stop:
            return np.empty((0, len(picks)))
        try:
            with np.errstate(all="ignore"):
                samples = np.ascontiguousarray(raw.get_data(picks, start, stop, verbose="error").T)
                samples *= factors
                return samples
        except MemoryError:
            raise
        except Exception as error:  # MNE raises anything at all on a damaged file
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise SourceError(
                f"'{path}' cannot be read from sample {start} on ({cause}). Check that it was copied whole."
            ) from error

    return stored_rows(raw.n_times, read, _AHEAD_VALUES // raw.info["nchan"])
