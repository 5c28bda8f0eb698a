"""``bci init``."""

from pathlib import Path

from bci.common import PathLike, job
from bci.config.loader import paradigm_text
from bci.errors import InputError
from bci.results import InitResult
from drivers.drafts import draft_of, give_final_name, sync


@job
def init(name: str, output: PathLike | None = None) -> InitResult:
    """A commented session file for a paradigm, as ``text``. It is also written to ``output``, if that is new."""
    text = paradigm_text(name)
    if output is not None:
        try:
            with draft_of(Path(output)) as draft:
                with draft.open("x", encoding="utf-8") as file:
                    file.write(text)
                    file.flush()
                    sync(file.fileno())
                give_final_name(draft, Path(output))
        except OSError as error:
            raise InputError(f"Cannot create '{output}': {error.strerror}. Choose another name.") from None
    return {"text": text, "settings": None if output is None else str(output), "notes": []}
