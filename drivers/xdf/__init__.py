"""Our recordings: XDF 1.0 files that are only ever appended to and need no footer."""
