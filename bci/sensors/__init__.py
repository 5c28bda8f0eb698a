"""A stream's electrodes and optical pairs: their quality and their places on the head."""
