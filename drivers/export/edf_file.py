"""The layout of an EDF+ file, for writing one a few data records at a time.

edfio writes only whole files, for which it needs all samples twice. So it makes the header for a single record here,
and the annotations and the number of records are filled in.
"""

import io
from collections.abc import Sequence
from typing import BinaryIO

import edfio
import numpy as np

_HEADER_BYTES = 256  # of the file, and again of each signal
_N_RECORDS_FIELD = 236  # its position
_BYTES_BEFORE_RECORD_SIZES = 216  # for each signal: from its label up to its prefiltering
_FIELD_BYTES = 8
LONGEST_PATIENT_CODE = 74  # its field of 80 characters also has an X each for the sex, the birthday and the name


def _annotation_list(onset: float, duration: float | None, text: str) -> bytes:
    """A time-stamped annotation list (TAL) with one text."""
    timing = np.format_float_positional(onset, trim="-", sign=True)
    if duration is not None:
        timing += "\x15" + np.format_float_positional(duration, trim="-")
    return f"{timing}\x14{text}\x14\x00".encode()


def _annotations_by_record(annotations: Sequence[edfio.EdfAnnotation], n_records: int, seconds: float) -> list[bytes]:
    """Each record's part of the annotation signal: when the record starts, and the annotations that begin in it."""
    starts = np.arange(n_records) * seconds
    records = [_annotation_list(start, None, "") for start in starts.tolist()]
    ends = starts + seconds
    for annotation in sorted(annotations):
        index = min(int(np.searchsorted(ends, annotation.onset, "right")), n_records - 1)
        records[index] += _annotation_list(*annotation)
    return records


def _set_field(header: bytearray, position: int, number: int) -> None:
    header[position : position + _FIELD_BYTES] = str(number).encode().ljust(_FIELD_BYTES)


class EdfWriter:
    """A writer of one EDF+ file, which is given the data records in order."""

    def __init__(
        self,
        file: BinaryIO,
        signals: Sequence[edfio.EdfSignal],
        annotations: Sequence[edfio.EdfAnnotation],
        n_records: int,
        record_seconds: float,
        patient_code: str | None = None,
    ) -> None:
        """Write the header. ``signals`` describe the channels, and have the length of one record."""
        self._file = file
        self._record_rows = len(signals[0].digital)
        self._n_written = 0
        self._annotations = _annotations_by_record(annotations, n_records, record_seconds)
        longest = max(map(len, self._annotations))
        self._annotation_bytes = longest + longest % 2  # whole samples of two bytes

        one_record = io.BytesIO()
        patient = edfio.Patient(code=patient_code) if patient_code else None
        edfio.Edf(signals, patient=patient, data_record_duration=record_seconds, annotations=()).write(one_record)
        n_signals = len(signals) + 1  # the last holds the annotations
        header = bytearray(one_record.getbuffer()[: _HEADER_BYTES * (1 + n_signals)])
        record_sizes = _HEADER_BYTES + _BYTES_BEFORE_RECORD_SIZES * n_signals
        _set_field(header, _N_RECORDS_FIELD, n_records)
        _set_field(header, record_sizes + _FIELD_BYTES * len(signals), self._annotation_bytes // 2)
        file.write(header)

    def write(self, digital: np.ndarray) -> None:
        """Write the next whole records, from 16-bit values (n_channels, n_rows)."""
        for start in range(0, digital.shape[1], self._record_rows):
            self._file.write(digital[:, start : start + self._record_rows].astype("<i2").tobytes())
            self._file.write(self._annotations[self._n_written].ljust(self._annotation_bytes, b"\0"))
            self._n_written += 1
