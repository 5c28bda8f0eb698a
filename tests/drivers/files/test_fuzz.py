"""Seeded damage to whatever our own parsers read: the only way out is a ``SourceError``, within a memory limit."""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from drivers import SourceError
from drivers.address import Address
from drivers.channels.convert import Converter
from drivers.channels.lsl_xml import parse_xml, write_header
from drivers.channels.montage import Montage
from drivers.core.base import Reporter
from drivers.devices.biosemi.actiview import Unpacker
from drivers.devices.biosemi.status import StatusWatch
from drivers.devices.imagent.boxy import BoxyParser
from drivers.devices.imagent.dmc_blocks import DmcParser
from drivers.files import read_recording
from drivers.trigger_line import TriggerLine
from tests.support.builders import boxy_record
from tests.support.peers import actiview_bytes
from tests.support.references.lsl_headers import NIRSTAR
from tests.support.standins import dmc

OPTICAL_VALUES = np.random.default_rng(0).uniform(1, 400, (6, 2, 2, 3)).round(2)
WORDS = [
    b"nan",
    b"inf",
    b"-1",
    b"0",
    b"1e308",
    b"9" * 30,
    b"99999",
    b"\0",
    b"\xff\xfe",
    b"\n",
    b"\t",
    b",",
    b"<",
    b'"',
    b"#",
]
MAX_BYTES = 20 << 20


def mangled(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        # Half of the damage goes to the start, where the sizes and counts are.
        start = 0
        if data:
            reach = min(len(data), 1500) if rng.random() < 0.5 else len(data)
            start = int(rng.integers(reach))
        size = int(rng.geometric(0.2))
        word = WORDS[rng.integers(len(WORDS))]
        original = data[start : start + size]
        replacements = [rng.bytes(size), word, b"", original * 50, word + original]
        data[start : start + size] = replacements[rng.integers(len(replacements))]
    if rng.random() < 0.1:
        data = data[: rng.integers(len(data) + 1)]
    return bytes(data)


def boxy(data, tmp_path):
    (tmp_path / "a.txt").write_bytes(data)
    try:
        recording = read_recording(tmp_path / "a.txt")
    except SourceError as error:
        assert error.__cause__ is None  # ours, and no other error in disguise
        raise
    for stream in recording.streams:
        assert stream.samples.shape == (len(stream.timestamps), stream.info.n_channels)
        assert (np.diff(stream.timestamps) > 0).all()


def actiview(data, tmp_path):
    words = Unpacker(5)(data)
    assert len(words) == len(data) // 15 and (np.abs(words) <= 2**23).all()
    markers, _ = TriggerLine(pulled_up=True)(StatusWatch(Reporter(), 2048)(words[:, -1].astype(float)))
    assert all(0 < int(code) < 2**16 for code in markers[:, 0])
    if len(markers) != 2:
        raise SourceError("damage that a stream without a header cannot refuse")


def dmc_stream(data, tmp_path):
    parser = DmcParser(2)
    faults = []
    parser.feed(data)
    for _ in range(len(data) + 1):  # each turn uses up a byte at least
        try:
            if (item := parser.take()) is None:
                break
            assert isinstance(item, str) or item.optical.shape[1:] == (2, 64, 3)
        except SourceError as error:
            faults.append(error)
    else:
        pytest.fail("the parser makes no progress")
    if faults:
        raise faults[0]


def metadata(data, tmp_path):
    info = Converter.from_header(parse_xml(data)).info
    assert Converter.from_header(write_header(info)).info.n_channels == info.n_channels


def montage(data, tmp_path):
    (tmp_path / "a.csv").write_bytes(data)
    assert Montage(tmp_path / "a.csv").channels


def source(data, tmp_path):
    address = Address(data.decode("latin-1"))
    assert address.endpoint(1) and address.integer("channels", None, 1, 313) and address.number("rate", None, 1, 1e4)
    address.mask()


CASES = {
    "BOXY, parsed": (boxy, boxy_record(OPTICAL_VALUES, [0, 1, 1, 0, 2, 0]).encode()),
    "BOXY, non-parsed": (boxy, boxy_record(OPTICAL_VALUES, [0, 1, 1, 0, 2, 0], parsed=False).encode()),
    "ActiView": (actiview, actiview_bytes([[7, -7, 0, 1, 0x98FF00 | code] for code in (0, 1, 0, 2, 0, 0, 0, 0)])),
    "DMC": (dmc_stream, dmc.GREETING + dmc.block(0, 1) + dmc.block(1, 1, first_cycle=1)),
    "metadata": (metadata, NIRSTAR.encode()),
    "montage table": (
        montage,
        b"input,source,detector,wavelength,distance,index\nA-1,1,1,830,30,1\nA-2,1,1,690,30,2\n",
    ),
    "montage JSON": (montage, b'{"channels": [{"name": "C3", "unit": "uV", "x": 1, "y": 2}, {"name": "C4"}]}'),
    "source string": (source, b"biosemi://127.0.0.1:8888?channels=65&rate=2048,mask=0xFF"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_damage_gives_a_result_or_a_clear_error(case, tmp_path):
    parse, clean = CASES[case]
    rng = np.random.default_rng(0)
    refusals = []
    parse(clean, tmp_path)
    tracemalloc.start()
    try:
        for _ in range(600):
            try:
                parse(mangled(clean, rng), tmp_path)
            except SourceError as error:
                refusals.append(str(error))
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()
    assert 0 < len(refusals) < 600


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parser", "start", "piece"),
    [
        (BoxyParser, b"BOXY.EXE: Version 0.84\n", b"x" * 65536),
        (BoxyParser, b"BOXY.EXE: Version 0.84\n", b"a line of a header that never ends\n" * 2000),
        (BoxyParser, boxy_record(OPTICAL_VALUES, [0] * 6).encode()[:-11], b"no numbers\n" * 6000),
        (lambda: DmcParser(2), b"", b"x" * 65536),
        (lambda: DmcParser(2), b"100 Data Starts:\t999999999999 bytes\r\n", b"x" * 65536),
    ],
    ids=["BOXY line", "BOXY header", "BOXY rows", "DMC line", "DMC size"],
)
def test_endless_input_does_not_fill_the_memory(parser, start, piece):
    parser = parser()
    tracemalloc.start()
    try:
        with suppress(SourceError):  # which ends a BOXY source
            for data in (start, *[piece] * 600):
                parser.feed(data)
                if isinstance(parser, DmcParser):
                    with suppress(SourceError):
                        parser.take()
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()
