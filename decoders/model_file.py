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
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import DecoderError, require
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.mixing import Mixing
from decoders.model import Branch, Model

FORMAT = "hybrid-bci-model"
VERSION = 2  # it adds to version 1, whose files read as those that use none of the additions
MAX_BYTES = 64 << 20  # packed or unpacked
_INDEX = "model.json"
_MOST_INDEX_BYTES, _MOST_MEMBERS = 8 << 20, 1000
_FRONT_ENDS: dict[str, Any] = {front.kind: front for front in (EegFrontEnd, TangentFrontEnd, FnirsFrontEnd)}
_PARTS: dict[str, Any] = {"classifier": LinearClassifier, "span": Span, "learning": Learning, "mixing": Mixing}


def _to_json(part: Any, prefix: str, members: dict[str, bytes]) -> dict[str, Any]:
    """A dataclass's fields, with each array moved to a member of the archive."""
    result = {"kind": part.kind} if hasattr(part, "kind") else {}
    for field in fields(part):
        value, name = getattr(part, field.name), f"{prefix}/{field.name}"
        if isinstance(value, np.ndarray):
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(value, "<f8"), allow_pickle=False)
            members[f"{name}.npy"], value = buffer.getvalue(), {"array": f"{name}.npy"}
        result[field.name] = _to_json(value, name, members) if is_dataclass(value) else value
    return result


def model_bytes(model: Model) -> bytes:
    """The file's content. It holds no date, so the same training gives the same hash."""
    members: dict[str, bytes] = {}
    index = {
        "format": FORMAT,
        "version": VERSION,
        "classes": model.classes,
        "markers": model.markers,
        "rest_after": model.rest_after,
        "stop_at": model.stop_at,
        "branches": [_to_json(branch, branch.modality, members) for branch in model.branches],
        "training": model.training,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {_INDEX: json.dumps(index, indent=1).encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content)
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


def _arguments(entry: dict[str, Any], members: dict[str, bytes]) -> dict[str, Any]:
    result = dict(entry)
    for name, value in entry.items():
        if name == "front":
            front = _arguments(value, members)
            result[name] = _FRONT_ENDS[front.pop("kind")](**front)
        elif name in _PARTS and (value is not None or name in ("classifier", "span")):
            result[name] = _PARTS[name](**_arguments(value, members))
        elif isinstance(value, dict) and "array" in value:
            result[name] = _array(members.pop(value["array"]))
        elif isinstance(value, list):
            result[name] = tuple(value)
    return result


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


def _unpacked(content: bytes) -> dict[str, bytes]:
    """Never more than the limit, whatever sizes the archive claims."""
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
    if isinstance(error, KeyError):
        return f"{error!s:.100} is missing or unknown"
    if isinstance(error, RecursionError):
        return f"its {_INDEX} is nested too deeply"
    if isinstance(error, EOFError) or "not a zip file" in str(error):  # it does start as one
        return "it is cut short"
    return f"{error!s:.200}" or type(error).__name__


def load_model(path: Path) -> Model:
    content = _read(path)
    try:
        members = _unpacked(content)
        index = json.loads(members[_INDEX])
        if index["format"] != FORMAT:
            raise DecoderError("it is in another format")
        if (version := index["version"]) in (1, VERSION):
            require(isinstance(index["training"].get("fingerprints", []), list), "training record")
            return Model(
                classes=tuple(index["classes"]),
                markers=index["markers"],
                rest_after=index["rest_after"],
                branches=tuple(Branch(**_arguments(entry, members)) for entry in index["branches"][:3]),
                stop_at=index.get("stop_at"),
                training=index["training"],
                sha256=hashlib.sha256(content).hexdigest(),
            )
    except Exception as error:  # zipfile, json and the checks each have their own
        raise DecoderError(
            f"'{path}' is damaged or not a hybrid-bci model ({_cause(error)}). Make it again with 'bci train'."
        ) from error
    raise DecoderError(
        f"'{path}' is in model format {version!s:.20}; this release reads up to format {VERSION}. Upgrade hybrid-bci."
    )
