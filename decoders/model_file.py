"""The model file: a ZIP archive of ``model.json`` and the ``.npy`` arrays it names. No pickle."""

import hashlib
import io
import json
import math
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from decoders.core.evidence import Span
from decoders.core.linear import LinearClassifier
from decoders.core.online_update import Learning
from decoders.custom.classifier import CustomClassifier
from decoders.custom.front import CustomFrontEnd
from decoders.eeg.guard.covariance import CapCovariance
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import BranchDesignError, DecoderError, require
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.mixing import Mixing
from decoders.fnirs.phase.front import PhaseFrontEnd, Phases
from decoders.model import MAX_BRANCHES, Branch, Model

FORMAT = "hybrid-bci-model"
VERSION = 5  # each version only adds fields, and a field that an older file lacks takes its default
MAX_BYTES = 64 << 20  # packed or unpacked
_INDEX = "model.json"
_MOST_INDEX_BYTES = 8 << 20
_MOST_MEMBERS = 1000

# The class of each part of a branch, by the field that holds it. Those with several classes are stored with a `kind`.
_FRONT_ENDS: dict[str, Any] = {
    front.kind: front for front in (EegFrontEnd, TangentFrontEnd, FnirsFrontEnd, PhaseFrontEnd, CustomFrontEnd)
}
_CLASSIFIERS: dict[str, Any] = {classifier.kind: classifier for classifier in (LinearClassifier, CustomClassifier)}
_OPTIONAL_PARTS: dict[str, Any] = {
    "learning": Learning,
    "cap_covariance": CapCovariance,
    "mixing": Mixing,
    "phases": Phases,
}

Members = dict[str, bytes]  # the files in the archive, by name


def _to_json(value: Any, path: str, members: Members) -> Any:
    """A part of a model as JSON. Each array becomes a member of the archive, named after its ``path``."""
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(value, "<f8", order="C"), allow_pickle=False)
        members[f"{path}.npy"] = buffer.getvalue()
        return {"array": f"{path}.npy"}
    if is_dataclass(value):
        entry = {"kind": value.kind} if hasattr(value, "kind") else {}
        return _to_json(entry | {field.name: getattr(value, field.name) for field in fields(value)}, path, members)
    if isinstance(value, dict):
        return {name: _to_json(item, f"{path}/{name}", members) for name, item in value.items()}
    return value


def model_bytes(model: Model) -> bytes:
    """The content of a model's file. It holds no date, so the same training gives the same hash."""
    members: Members = {}
    index = {
        "format": FORMAT,
        "version": VERSION,
        "classes": model.classes,
        "markers": model.markers,
        "rest_after": model.rest_after,
        "stop_at": model.stop_at,
        "branches": [_to_json(branch, branch.name, members) for branch in model.branches],
        "training": model.training,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {_INDEX: json.dumps(index, indent=1).encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    if buffer.tell() > MAX_BYTES or len(members) >= _MOST_MEMBERS:
        raise DecoderError(
            f"The model would be over the limit of {MAX_BYTES >> 20} MB or {_MOST_MEMBERS} arrays, and could not be "
            "loaded. Use fewer branches, or fewer parameters."
        )
    return buffer.getvalue()


def _array(content: bytes) -> np.ndarray:
    """Read a ``.npy`` member without trusting the size that its header claims."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype != np.dtype("<f8") or fortran:
        raise DecoderError("an array holds pickled objects" if dtype.hasobject else "an array is not plain float64")
    if 8 * math.prod(shape) != len(content) - file.tell():
        raise DecoderError("an array is not of the size that it claims")
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape).astype(np.float64)


def _value(stored: Any, members: Members) -> Any:
    """An array, a tuple or a plain value from its JSON."""
    if isinstance(stored, dict) and "array" in stored:
        return _array(members.pop(stored["array"]))
    if isinstance(stored, list):
        return tuple(stored)
    return stored


def _arguments(entry: dict[str, Any], members: Members) -> dict[str, Any]:
    """The fields of a branch, or of one of its parts, from their JSON."""
    arguments = {}
    for name, stored in entry.items():
        if name == "front":
            front = _arguments(stored, members)
            arguments[name] = _FRONT_ENDS[front.pop("kind")](**front)
        elif name == "classifier":
            classifier = _arguments(stored, members)
            arguments[name] = _CLASSIFIERS[classifier.pop("kind", LinearClassifier.kind)](**classifier)
        elif name == "span":
            arguments[name] = Span(**_arguments(stored, members))
        elif name == "parameters":
            arguments[name] = {key: _value(item, members) for key, item in stored.items()}
        elif name in _OPTIONAL_PARTS and stored is not None:
            arguments[name] = _OPTIONAL_PARTS[name](**_arguments(stored, members))
        else:
            arguments[name] = _value(stored, members)
    return arguments


def _read(path: Path) -> bytes:
    if path.is_dir():
        raise DecoderError(f"The model '{path}' is a folder. Name the file that 'bci train' wrote.")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise DecoderError(f"The model '{path}' does not exist. Check the path, or make it with 'bci train'.") from None
    except OSError as error:
        raise DecoderError(f"Cannot read the model '{path}': {error.strerror}. Check the path.") from None
    if not content:
        raise DecoderError(f"The model '{path}' is empty. Make it again with 'bci train'.")
    if not content.startswith(b"PK"):
        raise DecoderError(f"'{path}' is not a hybrid-bci model. Name the file that 'bci train' wrote.")
    return content


def _unpacked(content: bytes) -> Members:
    """The archive's files. It never unpacks more than the limit, whatever sizes the archive claims."""
    if len(content) > MAX_BYTES:
        raise DecoderError(f"it is over the limit of {MAX_BYTES >> 20} MB")
    if content.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise DecoderError(f"it holds over {_MOST_MEMBERS} files")
    members = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise DecoderError(f"it unpacks to over the limit of {MAX_BYTES >> 20} MB")
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise DecoderError("it is packed by an unusual method")
            with archive.open(member) as file:
                members[member.filename] = file.read(member.file_size)
    if len(members[_INDEX]) > _MOST_INDEX_BYTES:
        raise DecoderError(f"its {_INDEX} is over the limit of {_MOST_INDEX_BYTES >> 20} MB")
    return members


def _cause(error: Exception) -> str:
    """Why a file could not be read, in a few words."""
    if isinstance(error, KeyError):
        return f"{error!s:.100} is missing or unknown"
    if isinstance(error, RecursionError):
        return f"its {_INDEX} is nested too deeply"
    if isinstance(error, EOFError) or "not a zip file" in str(error):  # it does start as one
        return "it is cut short"
    return f"{error!s:.200}" or type(error).__name__


def _model(index: dict[str, Any], members: Members, sha256: str) -> Model:
    require(isinstance(index["training"].get("fingerprints", []), list), "training record")
    require(len(index["branches"]) <= MAX_BRANCHES, "branches")
    return Model(
        classes=tuple(index["classes"]),
        markers=index["markers"],
        rest_after=index["rest_after"],
        branches=tuple(Branch(**_arguments(entry, members)) for entry in index["branches"]),
        stop_at=index.get("stop_at"),
        training=index["training"],
        sha256=sha256,
    )


def load_model(path: Path) -> Model:
    """Read a model file of any released version. Raises ``DecoderError`` with the cause if it cannot be used."""
    content = _read(path)
    try:
        members = _unpacked(content)
        index = json.loads(members[_INDEX])
        if index["format"] != FORMAT:
            raise DecoderError("it is in another format")
        version = index["version"]
        if version in range(1, VERSION + 1):
            return _model(index, members, hashlib.sha256(content).hexdigest())
    except BranchDesignError as error:
        raise DecoderError(f"The model '{path}' cannot be used here. {error}") from error
    except Exception as error:  # zipfile, json and the checks each have their own
        raise DecoderError(
            f"'{path}' is damaged or not a hybrid-bci model ({_cause(error)}). Make it again with 'bci train'."
        ) from error
    raise DecoderError(
        f"'{path}' is in model format {version!s:.20}; this release reads up to format {VERSION}. Upgrade hybrid-bci."
    )
