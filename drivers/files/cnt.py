"""Reading ANT Neuro's .cnt files. Their C library crashes on a damaged file, so it runs in a child process."""

import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.core.errors import SourceError
from drivers.core.recording import Recording

_CHILD_SCRIPT = """
import pathlib, pickle, sys
sys.path[:] = sys.argv[3:]
from drivers.core.errors import SourceError
from drivers.files.through_mne import read_through_mne
try:
    result = read_through_mne(pathlib.Path(sys.argv[1]), "ant")
except Exception as error:
    result = error if isinstance(error, (SourceError, MemoryError)) else RuntimeError(str(error))
with open(sys.argv[2], "wb") as file:
    pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
"""


def _check_container(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(16)
    width = {b"RIFF": 4, b"RF64": 8}.get(head[:4])
    if width is None or head[4 + width : 8 + width] != b"CNT ":
        raise SourceError(f"'{path}' is not an ANT Neuro .cnt file. Export one from Neuroscan as EDF.")
    if int.from_bytes(head[4 : 4 + width], "little") > path.stat().st_size:
        raise SourceError(f"'{path}' is cut short. Check that it was copied whole.")


def read_cnt(path: Path) -> Recording:
    """Read a .cnt file through MNE, in a child process that may crash or hang without harm."""
    _check_container(path)
    timeout = 60 + path.stat().st_size / 1e6  # seconds
    with TemporaryDirectory() as folder:
        result_path = Path(folder) / "recording"
        command = [sys.executable, "-c", _CHILD_SCRIPT, str(path), str(result_path), *sys.path]
        try:
            subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, timeout=timeout, check=True)
        except subprocess.SubprocessError:
            raise RuntimeError("ANT's library crashed or hung on it") from None
        with result_path.open("rb") as file:
            result: Recording | Exception = pickle.load(file)  # safe: our child wrote it, in a private folder
    if isinstance(result, Exception):
        raise result
    return result
