"""Users' text in a terminal."""


def plain(text: str) -> str:
    """On one line, and unable to steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
