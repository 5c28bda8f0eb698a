import pytest

from bci import InputError
from bci.recordings.participants import checked_code, code_key


@pytest.mark.parametrize(("typed", "code"), [("P01", "P01"), (" sub-01\t", "sub-01"), ("患者_7", "患者_7"), ("7", "7")])
def test_a_code_is_kept_as_typed(typed, code):
    assert checked_code(typed) == code


@pytest.mark.parametrize("typed", ["", "Jane Doe", "../P01", "P/1", "P01.", "-P01", "=1+1", "<b>", "P\n1", "P" * 33])
def test_what_cannot_name_a_folder_is_refused_without_being_repeated(typed):
    with pytest.raises(InputError, match="a code such as P01, never a name") as error:
        checked_code(typed)
    assert "Jane" not in str(error.value)


@pytest.mark.parametrize("typed", ["con", "NUL", "Com1"])
def test_the_names_that_windows_reserves_are_refused(typed):
    with pytest.raises(InputError, match="Windows"):
        checked_code(typed)


def test_letter_case_and_composed_accents_make_no_other_person():
    assert code_key(checked_code("e\u03011")) == code_key(checked_code("\u00c91"))
