"""What the participant hears: the record of it, windows that begin after it, and listening to it beforehand."""
