"""The operator's choices of participant and starting point, and what the console is told of them."""

from dataclasses import replace

from bci.recordings.participants import borrowing_of
from bci.session.procedure import SessionParts
from bci.ui.commands import BorrowModel, Choice, SetParticipant, UseEarlierDays
from bci.ui.console.messages import Person, Status
from bci.ui.model_line import model_line, prior_line, withheld_line


def carry_out(choice: Choice, parts: SessionParts) -> None:
    """Act on a choice, on the session's own thread. One that is refused raises ``InputError``."""
    match choice:
        case SetParticipant(code):
            before = parts.files.destination
            parts.files.participant.set(code)
            if parts.files.destination != before:
                parts.observers.say(f"When the session has ended, its files will be in {parts.files.destination}")
        case UseEarlierDays(is_wanted):
            parts.start.use_earlier(is_wanted)
        case BorrowModel():
            parts.start.borrow()


def _person(parts: SessionParts, *, can_choose: bool) -> Person:
    start = parts.start
    participant = parts.files.participant
    is_ready = start.is_used and start.model is not None and (parts.study.has_feedback or not start.continues)
    return Person(
        code=participant.code,
        is_fixed=participant.is_fixed,
        can_choose=can_choose,
        earlier_days=start.found,
        uses_earlier_days=start.is_used,
        can_skip_calibration=is_ready and not parts.trial_log.n_completed,
        can_borrow=start.withheld is not None and start.can_borrow,
        n_kept=parts.trial_log.n_kept,
    )


def _model_text(parts: SessionParts) -> str:
    """The model in use, after any that is withheld. While there is none, the prior that training will start from."""
    start = parts.start
    prior = parts.study.prior
    line = model_line(start.model, start.model_path, parts.files.participant.code)
    if start.withheld:
        return f"{withheld_line(start.withheld)} {line}"
    if prior and start.model is None:
        return f"{line} {prior_line(prior.model, prior.path)}"
    return line


def with_person_and_model(status: Status, parts: SessionParts, *, can_choose: bool) -> Status:
    """The status with the session's model and its participant. A demonstration has no participant."""
    start = parts.start
    model = start.model
    code = parts.files.participant.code
    is_borrowed = model is not None and borrowing_of(model, code) is not None
    return replace(
        status,
        person=_person(parts, can_choose=can_choose) if parts.files.has_own_folder else None,
        model=_model_text(parts),
        is_model_anothers=is_borrowed or start.withheld is not None,
    )
