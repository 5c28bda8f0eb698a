"""Outputs appear whole or not at all, and never in the place of something else."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from drivers.core.errors import SourceError


def check_free(path: Path) -> None:
    if os.path.lexists(path):
        raise SourceError(f"'{path}' exists, and is not overwritten. Choose another name.")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _make_folders(folder: Path, undo: ExitStack) -> None:
    for lacking in [above for above in (*reversed(folder.parents), folder) if not above.exists()]:
        lacking.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, lacking)


@contextmanager
def drafts_in(folder: Path) -> Iterator[Path]:
    """A hidden folder to write in. If that fails, nothing stays, not even the folders that were made for it."""
    drafts = folder / f".export-{uuid.uuid4().hex[:12]}.part"
    with ExitStack() as undo:
        try:
            _make_folders(folder, undo)
            drafts.mkdir()
        except OSError as error:
            raise SourceError(f"Cannot write in '{folder}': {error.strerror}. Choose another place.") from None
        try:
            yield drafts
        finally:
            shutil.rmtree(drafts)
        undo.pop_all()


def _move(draft: Path, path: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    try:
        path.hardlink_to(draft)  # unlike a renaming, this fails if the name has been taken meanwhile
    except OSError:
        check_free(path)
        draft.rename(path)


def publish(drafts: Path, folder: Path, updated: Sequence[Path] = ()) -> list[Path]:
    """Move all files from ``drafts`` to the same places in ``folder``, or none. Those ``updated`` replace a table."""
    moves = {draft: folder / draft.relative_to(drafts) for draft in sorted(drafts.rglob("*")) if draft.is_file()}
    with ExitStack() as undo:
        for draft, path in sorted(moves.items(), key=lambda move: move[1] in updated):
            _make_folders(path.parent, undo)
            if path in updated:
                earlier = path.read_bytes()
                shutil.copymode(path, draft)
                draft.replace(path)
                undo.callback(path.write_bytes, earlier)
            else:
                _move(draft, path)
                undo.callback(path.unlink)
        undo.pop_all()
    return list(moves.values())
