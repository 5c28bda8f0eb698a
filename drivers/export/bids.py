"""Adding a run to a BIDS dataset, which is begun if there is none."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.core.errors import SourceError
from drivers.export.probe import probe_of
from drivers.export.signal import Signal
from drivers.export.staging import drafts_in, publish

DESCRIPTION = "dataset_description.json"
_FOLDERS = {"eeg": "eeg", "fnirs": "nirs"}
_README = """Exported by hybrid-bci. Describe the study here.

The EEG and the fNIRS of a run begin at the same moment. Rows under the events BAD_dropout and BAD_padding were not
measured, and BAD_discontinuity marks where stretches are joined.
"""


class Entities(NamedTuple):
    subject: str
    session: str | None
    task: str
    run: str | None  # None: the next

    @property
    def sitting(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]


def check_root(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise SourceError(f"'{root}' is a file, and a BIDS dataset is a folder. Choose another name.")
    if root.is_dir() and not (root / DESCRIPTION).is_file() and any(p.name[0] != "." for p in root.iterdir()):
        raise SourceError(f"'{root}' holds other files and no {DESCRIPTION}. Name a BIDS dataset or a new folder.")


def _stem(root: Path, entities: Entities, folders: Sequence[str], notes: list[str]) -> str:
    """Of a run that is not there yet. ``run-1`` is ``run-01``."""
    start = "_".join([*entities.sitting, f"task-{entities.task}", "run-"])
    taken = {
        (path.parent.name, int(found[1]))
        for path in root.joinpath(*entities.sitting).glob("*/*")
        if (found := re.match(rf"{start}([0-9]+)_", path.name, re.IGNORECASE))
    }
    if entities.run is None:
        number = max((number for _, number in taken), default=0) + 1
        if taken:
            notes.append(f"The dataset has runs of this subject and task already, so this is run {number}.")
        return f"{start}{number:02}"
    if any((folder, int(entities.run)) in taken for folder in folders):
        raise SourceError(f"'{root}' has {start}{entities.run} already, and it is not overwritten. Give another --run.")
    return start + entities.run


def _extend(table: Path, draft: Path, column: str, keys: Sequence[str]) -> bool:
    """Draft ``table`` with a row for each of the ``keys`` that it lacks. Tell whether that replaces a file."""
    content = table.read_bytes() if table.exists() else b""
    content = content if content.strip() else f"{column}\n".encode()
    head, *rows = (line.split("\t") for line in content.decode("utf-8-sig", "replace").splitlines())
    if column not in head:
        raise SourceError(f"'{table}' has no column '{column}', so nothing can be added. Repair it first.")
    there = {cell for row in rows for name, cell in zip(head, row, strict=False) if name == column}
    if not (lacking := [key for key in keys if key not in there]):
        return False
    end = "\r\n" if b"\r\n" in content else "\n"
    added = "".join("\t".join(key if name == column else "n/a" for name in head) + end for key in lacking)
    draft.write_bytes(content.rstrip(b"\r\n") + (end + added).encode())
    return table.exists()


def _keep_optodes(drafts: Path, folder: Path, stem: str) -> None:
    """Those that the session has already stay, and have to be this run's."""
    table = f"{stem}_optodes.tsv"
    if (folder / table).exists() and (folder / table).read_bytes().split() != (drafts / table).read_bytes().split():
        raise SourceError(
            f"'{folder / table}' describes other optodes, and BIDS has one probe a session. "
            "Give another --session or --subject."
        )
    for name in (table, f"{stem}_coordsystem.json"):
        if (folder / name).exists():
            (drafts / name).unlink()


def write_bids(
    root: Path, entities: Entities, signals: Sequence[Signal], modulation: float | None, notes: list[str]
) -> list[Path]:
    """Gives each signal's main file."""
    from mne_bids import make_dataset_description

    from drivers.export.bids_run import write_eeg, write_nirs, write_optodes

    stem = _stem(root, entities, [_FOLDERS[signal.kind] for signal in signals], notes)
    sitting, name = Path(*entities.sitting), "_".join(entities.sitting)
    with drafts_in(root) as drafts:
        written = []
        for signal in signals:
            folder = drafts / sitting / _FOLDERS[signal.kind]
            folder.mkdir(parents=True)
            if signal.kind == "fnirs" and (probe := probe_of(signal, notes)):
                write_optodes(folder, name, probe)
                _keep_optodes(folder, root / folder.relative_to(drafts), name)
                written.append(write_nirs(folder, stem, entities.task, signal, probe, modulation, notes))
            else:
                written.append(write_eeg(folder, stem, entities.task, signal, notes))
        scans = [path.relative_to(drafts / sitting).as_posix() for path in written]
        tables = (
            (Path("participants.tsv"), "participant_id", entities.sitting[:1]),
            (sitting / f"{name}_scans.tsv", "filename", scans),
        )
        updated = [
            root / table for table, column, keys in tables if _extend(root / table, drafts / table, column, keys)
        ]
        if not (root / DESCRIPTION).exists():
            make_dataset_description(path=drafts, name=root.resolve().name, verbose="error")
            (drafts / "README").write_bytes(_README.encode())
            notes.append(f"Complete the new dataset's README and {DESCRIPTION} before you share it.")
        publish(drafts, root, updated)
    return [root / path.relative_to(drafts) for path in written]
