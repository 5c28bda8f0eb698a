"""Writing an export in a hidden folder first, so that it appears complete or not at all, and overwrites nothing."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from drivers.core.errors import SourceError


def check_free(path: Path) -> None:
    """Refuse an output path at which anything exists, even a broken link."""
    if os.path.lexists(path):
        raise SourceError(f"'{path}' exists, and is not overwritten. Choose another name.")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _make_folders(folder: Path, undo: ExitStack) -> None:
    """Create ``folder`` and its missing parents, each with a step in ``undo`` that removes it again."""
    missing = [ancestor for ancestor in (*reversed(folder.parents), folder) if not ancestor.exists()]
    for ancestor in missing:
        ancestor.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, ancestor)


@contextmanager
def drafts_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder inside ``folder`` to write in, which is removed afterwards.

    If the block fails, any folders that were created to hold it are removed too.
    """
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
    """Move all files from ``drafts`` to the same places in ``folder``, or none of them, and return their new paths.

    Only the paths in ``updated`` may exist already. They are replaced last.
    """
    moves = {draft: folder / draft.relative_to(drafts) for draft in sorted(drafts.rglob("*")) if draft.is_file()}
    with ExitStack() as undo:
        for draft in sorted(moves, key=lambda draft: moves[draft] in updated):
            path = moves[draft]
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
