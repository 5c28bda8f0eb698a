"""What the console and the terminal say of the checks and the question. Importing this needs no Qt."""

from bci.ui.console.messages import Bedside


def lock_text(state: Bedside, *, has_operator: bool = True) -> str:
    """Whether a closing check is due, whether open questions may be asked, and for how long."""
    sentences = []
    if state.n_awaiting:
        answers = "1 answer" if state.n_awaiting == 1 else f"{state.n_awaiting} answers"
        advice = ": press Ask checks before you stop" if has_operator else ""
        sentences.append(f"A closing check is due for {answers}{advice}.")
    lacking = " and ".join(state.lacking)
    if not state.is_open:
        sentences += [state.validity, f"Open questions are locked until there is {lacking}."]
    elif lacking:
        sentences += ["Open questions are unlocked by an override, so no answer can stand.", state.validity]
    else:
        sentences += ["Open questions are unlocked.", state.validity]
    return " ".join(filter(None, sentences))


def asked_text(state: Bedside) -> str:
    """The question that is being asked, or else the last one, after what it is for."""
    if state.confirmation:
        return f"To confirm the answer. {state.confirmation}: {state.question}"
    if state.known_answer:
        return f"Check: {state.question}"
    return state.question
