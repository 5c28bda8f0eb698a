"""Damaged, oversized and too new files are refused with their cause."""

import tracemalloc

import pytest

from decoders.errors import DecoderError
from decoders.model_file import load_model
from drivers import SourceError
from drivers.files import read_recording
from tests.support import bad_files


def test_bad_models_are_refused_in_little_memory_and_run_no_code(tmp_path):
    for path, words in bad_files.models(tmp_path, 100 << 20):
        tracemalloc.start()
        try:
            with pytest.raises(DecoderError, match=words):
                load_model(path)
            assert tracemalloc.get_traced_memory()[1] < 70 << 20, path.name
        finally:
            tracemalloc.stop()
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_bad_recordings_are_refused(tmp_path):
    for path, words in bad_files.small_recordings(tmp_path):
        with pytest.raises(SourceError, match=words):
            read_recording(path)
