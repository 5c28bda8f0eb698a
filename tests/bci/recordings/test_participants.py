from dataclasses import replace
from pathlib import Path

import pytest

from bci import InputError
from bci.recordings.participants import check_owner, checked_code, code_key, owner_notes
from decoders.model_file import load_model

RELEASED_MODEL = min((Path(__file__).parents[2] / "fixtures").glob("*.model"))


def model_of(owner):
    return replace(load_model(RELEASED_MODEL), training={"participant": owner})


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


def test_another_person_s_model_is_refused_unless_it_is_borrowed():
    model = model_of("P01")
    with pytest.raises(InputError, match=r"P01's, and the participant is P02.*borrow_model"):
        check_owner(model, "P02", borrow=False)
    borrowing = check_owner(model, "P02", borrow=True)
    assert borrowing == {"owner": "P01", "participant": "P02", "model_sha256": model.sha256}
    assert owner_notes(model, "P02") == ["The model is P01's, and is used for P02."]


@pytest.mark.parametrize("borrow", [False, True])
@pytest.mark.parametrize(("owner", "participant"), [("P01", "p01"), (None, "P01"), (["P02"], "P01"), ("P01", None)])
def test_nothing_is_borrowed_unless_two_codes_differ(owner, participant, borrow):
    assert check_owner(model_of(owner), participant, borrow=borrow) is None
    assert bool(owner_notes(model_of(owner), participant)) == (participant is None)
