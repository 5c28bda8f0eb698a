"""A patient's history: what each session puts on record, and what a later one may take from it."""
