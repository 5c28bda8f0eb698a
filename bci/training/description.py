"""What a model is, as plain data for ``bci info``.

A model's training record may hold anything, so a value of the wrong type is given as None.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bci.recordings.participants import owner_of
from bci.results import BranchDescription, ModelInfoResult
from bci.training.model_warnings import model_warnings
from decoders.model import Branch, Model
from decoders.model_file import load_model

_MOST_CHARACTERS = 1000  # of a text from the training record


def is_model_file(path: Path) -> bool:
    """Whether a file is meant as a model: it is a ZIP archive, which no recording is, or is named like one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(2) == b"PK" or path.suffix.lower() == ".model"


def _format_version(path: Path) -> int:
    """The version of the format of a model that has been loaded from ``path``."""
    with zipfile.ZipFile(path) as archive:
        return int(json.loads(archive.read("model.json"))["version"])


def _text(value: object) -> str | None:
    return value[:_MOST_CHARACTERS] if isinstance(value, str) and value else None


def _count(value: object) -> int | None:
    return value if type(value) is int and 0 <= value < 10**9 else None


def _share(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if 0 <= value <= 1 else None


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _scores(value: object) -> dict[str, Any] | None:
    """The accuracy, AUC and p-value in a record. Only the AUC may be missing."""
    scores = {key: _share(_table(value).get(key)) for key in ("accuracy", "auc", "p_value")}
    if scores["accuracy"] is None or scores["p_value"] is None:
        return None
    return scores


def _held_out(model: Model) -> Any:
    """The held-out scores of the model, with those of each of its branches."""
    record = _table(model.training.get("held_out"))
    scores = _scores(record)
    if scores is None:
        return None
    by_branch = {branch.name: _scores(_table(record.get("modalities")).get(branch.name)) for branch in model.branches}
    return scores | {"modalities": {name: found for name, found in by_branch.items() if found}}


def _pass_band(sos: np.ndarray, sfreq: float) -> list[float]:
    """The frequencies in Hz between which a filter keeps over half of the power, to three digits."""
    from scipy.signal import sosfreqz

    frequencies = np.geomspace(1e-4, sfreq / 2, 2000)
    with np.errstate(all="ignore"):
        power = np.nan_to_num(np.abs(sosfreqz(sos / sos[:, 3:4], frequencies, fs=sfreq)[1]) ** 2)
    half = power.max() / 2
    first, last = np.flatnonzero(power >= half)[[0, -1]]
    edges = []
    for around in ([max(first - 1, 0), first], [min(last + 1, len(power) - 1), last]):  # in the order of their power
        edge = np.interp(half, power[around], frequencies[around])
        edges.append(float(f"{edge:.3g}"))
    return edges


def _bands(branch: Branch) -> list[list[float]]:
    """The bands of a branch's filters. They are measured, since older models do not name them."""
    sos = getattr(branch.front, "sos", None)
    if sos is None or not sos.size:
        return []
    return [_pass_band(sections, branch.front.sfreq) for sections in sos.reshape(-1, *sos.shape[-2:])]


def _decoder(branch: Branch, model: Model) -> str:
    """The name by which a branch's decoder was chosen. The first format had one for each kind of front end."""
    if branch.name != branch.modality:
        return branch.name
    chosen = _table(model.training.get("settings")).get(f"{branch.modality}_decoder")
    return getattr(branch.front, "design", None) or _text(chosen) or branch.front.kind


def _window(branch: Branch) -> list[float]:
    """A branch's window in seconds after the marker. An epoch that is locked to the marker may begin before it."""
    start, end = branch.window
    epoch_start = getattr(branch.front, "epoch_start", None)
    return [round(start if epoch_start is None else epoch_start, 3), round(end, 3)]


def _describe_branch(branch: Branch, model: Model) -> BranchDescription:
    memory = getattr(branch.front, "memory", 0.0)
    return {
        "name": branch.name,
        "modality": branch.modality,
        "decoder": _decoder(branch, model),
        "channels": list(branch.channels),
        "sfreq": float(branch.front.sfreq),
        "window": _window(branch),
        "bands": _bands(branch),
        "weight": float(branch.weight),
        "recentres": bool(memory) and getattr(branch.front, "reference", None) is not None,
        "learns": branch.learning is not None,
    }


def _adaptation(branches: list[BranchDescription]) -> str:
    """The most that any branch adapts, in the words of the option ``adapt``."""
    if any(branch["learns"] for branch in branches):
        return "labels"
    return "centre" if any(branch["recentres"] for branch in branches) else "none"


def describe_model(path: Path) -> ModelInfoResult:
    """Describe the model in a file of any released format."""
    model = load_model(path)
    record = model.training
    branches = [_describe_branch(branch, model) for branch in model.branches]
    return {
        "kind": "model",
        "format": _format_version(path),
        "sha256": model.sha256,
        "participant": owner_of(model),
        "classes": {name: _count(_table(record.get("classes")).get(name)) for name in model.classes},
        "markers": dict(model.markers),
        "rest_after": model.rest_after,
        "branches": branches,
        "n_trials": _count(record.get("n_trials")),
        "n_earlier_trials": _count(record.get("n_earlier_trials")),
        "n_people": _count(record.get("n_people")),
        "prior": _text(record.get("prior")),
        "prior_name": _text(record.get("prior_name")),
        "prior_participant": _text(record.get("prior_participant")),
        "held_out": _held_out(model),
        "adapt": _adaptation(branches),
        "stop_at": model.stop_at,
        "software": _text(record.get("software")),
        "credit": _text(record.get("credit")),
        "notes": model_warnings(model),
    }
