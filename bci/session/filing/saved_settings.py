"""The settings of a session that is resumed: those that its folder has kept."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from bci.config.loader import name_of, read_settings
from bci.config.study import Study
from bci.errors import InputError
from bci.recordings.session_folder import first_model_of, settings_of
from bci.session.filing.earlier import Earlier
from bci.session.hearing.adjustments import take_saved_adjustments
from bci.spelling import option
from drivers.text import read_text
from paradigms.plan import phase_of
from paradigms.schema.base import as_data

_PLAN_KEYS = ("seed", "routines", "loops")
_LEVELS_SEARCHED = 5  # of folders above a session's, for stimuli that were moved along with it


def _first_difference(one: Any, other: Any, key: str = "") -> str | None:
    """The first key, such as ``loops[1].trials``, at which two sessions' settings differ."""
    if isinstance(one, dict) and isinstance(other, dict):
        pairs = [(one.get(name), other.get(name), f"{key}.{name}".lstrip(".")) for name in one | other]
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        pairs = [(one[index], other[index], f"{key}[{index + 1}]") for index in range(len(one))]
    else:
        return None if one == other else key
    return next(filter(None, (_first_difference(*pair) for pair in pairs)), None)


def _plan_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What fixes a session's trials and their classes, in the form in which a log holds it."""
    plan = {key: settings.get(key) for key in _PLAN_KEYS}
    plan["decoder"] = {"classes": settings.get("decoder", {}).get("classes")}
    return dict(json.loads(json.dumps(plan, default=str)))


def _saved(folder: Path, earlier: Earlier) -> dict[str, Any]:
    """The folder's settings. The devices may have been changed there, but not the trials."""
    path = settings_of(folder)
    read_settings(path, [])  # which explains what is wrong with a damaged file
    saved = tomllib.loads(read_text(path, "session file", [], verbatim=True))
    key = _first_difference(_plan_of(saved), _plan_of(earlier.settings or saved))
    if key:
        raise InputError(f"'{path}' has another {key} than the session began with. Undo that, or start a new session.")
    return saved


def _comparable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with all their defaults, wherever their files are."""
    return dict(as_data(read_settings(settings, []))) | {"folder": None}


def _check_same(study: Study, saved: dict[str, Any], what: str, folder: Path) -> None:
    key = _first_difference(_comparable(study.as_data()), _comparable(saved))
    if key:
        raise InputError(
            f"{what} differs in {key} from the session that is resumed. Leave it out, since "
            f"'{settings_of(folder)}' has all that is needed; a device's address can be corrected there."
        )


def _homes(saved_home: str, folder: Path) -> Iterator[Path]:
    """Where the session file's folder was, and then where it may be if it was moved together with the session's."""
    yield Path(saved_home)
    name = PureWindowsPath(saved_home).name  # whichever system wrote it
    for above in [folder, *folder.parents][: _LEVELS_SEARCHED + 1]:
        yield above / name
        yield above


def _at_any_home(settings: dict[str, Any], folder: Path, *, is_rehearsal: bool) -> Study:
    """The session, at the first place that has all the files that it names. The error is that of its old place."""
    saved_home = settings.get("folder", "")
    errors = []
    for home in _homes(saved_home, folder):
        try:
            study = Study(settings | {"folder": str(home)}, is_rehearsal=is_rehearsal, may_continue=True)
        except InputError as error:
            errors.append(error)
            continue
        if errors:
            study.notes.append(f"The files that the session names were found in '{home}'.")
        return study
    raise InputError(
        f"{errors[0]} If its files have been moved, correct 'folder' in '{settings_of(folder)}', or give the "
        f"session file beside {option('resume')}."
    )


def _from_folder(saved: dict[str, Any], folder: Path, *, is_rehearsal: bool) -> Study:
    """The session from its folder alone. If the model that it began with is gone, the copy there stands in."""
    decoder = saved.get("decoder", {})
    copy = first_model_of(folder)
    if decoder.get("model") and copy:
        with suppress(InputError):
            return _at_any_home(saved, folder, is_rehearsal=False)
        saved = saved | {"decoder": decoder | {"model": str(copy)}}
    return _at_any_home(saved, folder, is_rehearsal=is_rehearsal)


def resumed_study(
    folder: Path,
    earlier: Earlier,
    session: Path | Mapping[str, Any] | None,
    *,
    seed: int | None,
    n_calibration: int | None,
) -> Study:
    """The session that a folder holds. Whatever the caller gives once more has to be the same.

    A ``session`` that is given may know better where its files are, and brings any drivers that are Python objects.
    """
    saved = _saved(folder, earlier)
    if seed not in (None, saved.get("seed")):
        raise InputError(f"The session in '{folder}' has the seed {saved.get('seed')}. Leave out {option('seed')}.")
    is_rehearsal = earlier.is_simulated
    if session is not None:
        study = Study(
            session, saved.get("seed"), is_rehearsal=is_rehearsal, n_calibration=n_calibration, may_continue=True
        )
        take_saved_adjustments(study, saved)
        _check_same(study, saved, name_of(session), folder)
        return study
    study = _from_folder(saved, folder, is_rehearsal=is_rehearsal)
    if n_calibration not in (None, sum(1 for trial in phase_of(study.trials, False) if trial.number)):
        raise InputError(
            f"The session in '{folder}' goes on with the trials that it began with. "
            f"Leave out {option('calibration_trials')}."
        )
    return study
