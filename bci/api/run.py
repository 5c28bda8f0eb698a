"""``bci run``."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.study import Study
from bci.errors import InputError
from bci.session.builder import Mode, Session, View
from bci.session.controller import SessionController
from bci.session.tables import new_files


def _in_order(controller: SessionController, study: Study) -> None:
    if not controller.runtime.is_virtual:
        controller.do("check")
    if study.has_calibration:
        controller.do("calibrate")
    try:
        if study.cues and not study.model:
            controller.do("train")
    except InputError as error:
        if study.has_feedback:
            raise InputError(f"{error} The session's files are kept.") from None
        controller.notes.append(f"No decoder was trained. {error}")
    if study.has_feedback:
        controller.do("feedback")
    controller.was_cut_short |= controller.is_stopping


@job
def run(
    session: PathLike | Mapping[str, Any],
    *,
    headless: bool = False,
    simulate: bool = False,
    out: PathLike = "sessions",
    seed: int | None = None,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run the session that a file describes, and leave its files in a new folder under ``out``.

    In place of a file, give its tables as a dictionary, which may hold the classes of ``paradigms``. The operator
    starts each step from the console; if ``headless``, they follow one another.
    """
    study = Study(session if isinstance(session, Mapping) else Path(session), seed)
    virtual = headless and simulate
    view: View = "none" if virtual else "terminal" if headless else "console"
    mode = Mode(view=view, simulate=simulate, virtual=virtual, network=network)
    files = new_files(Path(out), study.settings.name, own_folder=True)
    whole = Session(study, files, mode, stop or threading.Event(), progress)
    with whole.running() as controller:
        if headless:
            _in_order(controller, study)
        else:
            controller.serve()
    return whole.result | {"folder": str(files.recording.parent)}
