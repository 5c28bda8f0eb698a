"""Damaged, oversized and too new models and recordings, each with words that its refusal has to hold."""

import io
import json
import pickle
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from drivers.xdf.layout import BOUNDARY, MAGIC, Tag, pack_length
from tests.support import FIXTURES

MODEL = FIXTURES / "format-2.model"
RECORDING = FIXTURES / "format-1-model-2.xdf"
ARRAY = "eeg/front/filters.npy"
_GB = 1 << 30

Case = tuple[Path, str]


def _file(path: Path, content: bytes, size: int | None = None) -> Path:
    """Write ``content``, and extend the file to ``size`` with a hole, which takes no room on most disks."""
    with path.open("wb") as file:
        file.write(content)
        file.truncate(size)
    return path


def _flipped(content: bytes, index: int) -> bytes:
    return content[:index] + bytes([content[index] ^ 0xFF]) + content[index + 1 :]


def archive(changes: dict[str, bytes | None], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    """The model, with some members replaced or left out."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(MODEL) as source, zipfile.ZipFile(buffer, "w", method, compresslevel=1) as new:
        for name, content in ({name: source.read(name) for name in source.namelist()} | changes).items():
            if content is not None:
                new.writestr(name, content)
    return buffer.getvalue()


def npy(array: np.ndarray) -> bytes:
    """The array as the bytes of an .npy file."""
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


class Trap:
    """An object that makes a file if it is ever unpickled."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[object, ...]:
        return open, (str(self._path), "w")


def models(folder: Path, bomb_bytes: int) -> Iterator[Case]:
    """Write bad models, one of which unpacks to ``bomb_bytes``. Loading them must not make the file ``sprung``."""
    whole = MODEL.read_bytes()
    trap = Trap(folder / "sprung")
    with zipfile.ZipFile(MODEL) as source:
        index = json.loads(source.read("model.json"))
    bomb = archive({"zeros": bytes(bomb_bytes)})
    size_at = bomb.rindex(b"PK\x01\x02") + 24  # the last member's unpacked size, in the ZIP's directory
    huge_shape = npy(np.ones((5, 6))).replace(b"(5, 6), }           ", b"(5, 600000000000), }")
    cases = {
        "cut": (whole[: len(whole) // 2], "cut short"),
        "flipped": (_flipped(whole, 500), "CRC"),
        "newer": (archive({"model.json": json.dumps(index | {"version": 99}).encode()}), "format 99"),
        "bomb": (bomb, "unpacks to over the limit"),
        "lying-bomb": (bomb[:size_at] + struct.pack("<I", 100) + bomb[size_at + 4 :], "CRC"),
        "lzma": (archive({}, zipfile.ZIP_LZMA), "unusual method"),
        "many-members": (archive({str(n): b"" for n in range(2000)}), "over 1000 files"),
        "long-json": (archive({"model.json": b"[" + b"[]," * 3_000_000 + b"0]"}), "over the limit of 8 MB"),
        "deep-json": (archive({"model.json": b"[" * 1_000_000}), "nested too deeply"),
        "lacking-array": (archive({ARRAY: None}), "filters.npy' is missing"),
        "lying-shape": (archive({ARRAY: huge_shape}), "size that it claims"),
        "pickled-array": (archive({ARRAY: npy(np.array([trap]))}), "pickled objects"),
        "pickle": (pickle.dumps(trap), "not a hybrid-bci model"),
    }
    for name, (content, words) in cases.items():
        yield _file(folder / f"{name}.model", content), words
    yield _file(folder / "huge.model", whole, 65 << 20), "over the limit of 64 MB"


def chunk(tag: Tag, content: bytes) -> bytes:
    """A chunk of an XDF file."""
    return pack_length(2 + len(content)) + struct.pack("<H", tag) + content


def stream_header(ident: int, n_channels: int, form: str = "float32", more: str = "") -> bytes:
    """The header chunk of a stream at 100 Hz, with ``more`` XML inside."""
    fields = f"<channel_count>{n_channels}</channel_count><channel_format>{form}</channel_format>{more}"
    xml = f"<info><name>s</name><nominal_srate>100</nominal_srate>{fields}</info>"
    return chunk(Tag.STREAM_HEADER, struct.pack("<I", ident) + xml.encode())


OURS = MAGIC + chunk(Tag.FILE_HEADER, b"<info><hybrid_bci_format>1</hybrid_bci_format></info>")
THEIRS = MAGIC + chunk(Tag.FILE_HEADER, b"<info><version>1.0</version></info>")
ENTITIES = (
    '<!DOCTYPE info [<!ENTITY e0 "ha">'
    + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(11))
    + "]><info><name>&e11;</name></info>"
).encode()


def small_recordings(folder: Path) -> Iterator[Case]:
    """Write recordings that are damaged or too new, or that claim far more than they hold."""
    whole = RECORDING.read_bytes()
    cases = {
        "newer": (whole.replace(b"format>1<", b"format>2<"), "format 2"),
        "cut-in-header": (whole[:200], "cut short"),
        "flipped-start": (_flipped(whole, 0), "not an XDF file"),
        "flipped-header": (_flipped(whole, whole.index(b"<version>")), "not valid XML"),
        "lying-length": (MAGIC + b"\x08" + b"\x7f" * 8 + whole[6:2000], "no whole chunk"),
        "entities": (OURS + chunk(Tag.STREAM_HEADER, bytes(4) + ENTITIES), "document type"),
        "many-channels": (THEIRS + stream_header(1, 10**9), "1 to 4096"),
        "many-streams": (OURS + b"".join(stream_header(n, 4096) for n in range(5000)), "channels in all"),
        "all-damage": (OURS + (b"\0" + BOUNDARY) * 200_000, "too damaged"),
    }
    for name, (content, words) in cases.items():
        yield _file(folder / f"{name}.xdf", content), words
    path = folder / "claims.snirf"
    with h5py.File(path, "w") as file:
        for name, shape in (("time", (4 * _GB,)), ("dataTimeSeries", (4 * _GB, 2))):
            file.create_dataset(f"nirs/data1/{name}", shape, float, compression="gzip")
    yield path, "limit is 8 GB"


def huge_recordings(folder: Path) -> Iterator[Case]:
    """Write recordings of many gigabytes, which are mostly holes."""
    yield _file(folder / "huge.xdf", RECORDING.read_bytes(), 300 * _GB), "limit is 256 GB"
    yield _file(folder / "huge-foreign.xdf", THEIRS + stream_header(1, 8), 9 * _GB), "limit is 8 GB"
    yield _file(folder / "zeros.xdf", OURS, 200 * _GB), "too damaged"
    n_rows = 3 * _GB // 65  # of bytes, which are four times as large once read
    head = struct.pack("<HI", Tag.SAMPLES, 1) + pack_length(n_rows)
    start = THEIRS + stream_header(1, 64, "int8") + pack_length(len(head) + 65 * n_rows) + head
    yield _file(folder / "narrow.xdf", start, len(start) + 65 * n_rows), "limit is 8 GB"
    fields = ("0", 8), ("", 160), ("01.01.2000.00.00", 16), (512, 8), ("", 44), (10**7, 8), (1, 8), (1, 4), ("Cz", 96)
    ranges = ("uV", 8), (-1, 8), (1, 8), (-32768, 8), (32767, 8), ("", 80), (1000, 40)
    header = "".join(str(value).ljust(width) for value, width in (*fields, *ranges)).encode()
    yield _file(folder / "huge.edf", header, 512 + 2000 * 10**7), "limit is 8 GB"
