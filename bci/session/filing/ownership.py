"""Whose models a session uses, and putting its participant on record."""

from bci.config.study import Study
from bci.errors import InputError
from bci.recordings.participants import BORROWED, EVENT, Borrowing, borrowing_of, check_owner, owner_notes
from bci.session.filing.files import Files
from bci.session.runtime import Runtime
from decoders.model import Model


def _given_models(study: Study) -> dict[str, Model]:
    """The models that the session file names, by their keys."""
    models = {"decoder.model": study.model, "decoder.prior": study.prior.model if study.prior else None}
    return {key: model for key, model in models.items() if model}


def borrowings(study: Study, code: str | None, *, may_borrow: bool) -> list[Borrowing]:
    """What a session borrows for this participant. Raises ``InputError`` if it borrows and may not."""
    found = []
    for key, model in _given_models(study).items():
        try:
            borrowing = check_owner(model, code, borrow=may_borrow)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if borrowing:
            found.append(borrowing)
    return found


def require_own_models(study: Study, code: str | None) -> None:
    """Refuse another person's model, in a session whose outcome is a statement about its participant."""
    for key, model in _given_models(study).items():
        borrowing = borrowing_of(model, code)
        if borrowing:
            raise InputError(
                f"{key} is {borrowing['owner']}'s, and the participant is {code}. A person is never assessed or "
                "asked with another's model. Remove that key, and calibrate."
            )


def ownership_notes(study: Study, code: str | None) -> list[str]:
    """Notes on the models that are, or may be, another person's."""
    return [note for model in _given_models(study).values() for note in owner_notes(model, code)]


def put_on_record(study: Study, files: Files, runtime: Runtime) -> None:
    """Log the participant's code and what is borrowed, and wait until the recording has them."""
    participant = files.participant
    runtime.pipeline.log(EVENT, participant=participant.code)
    if participant.may_borrow:  # otherwise another person's model is withheld
        for borrowing in borrowings(study, participant.code, may_borrow=True):
            runtime.pipeline.log(BORROWED, **borrowing)
    runtime.flush()
    files.keep_code()
