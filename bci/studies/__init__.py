"""The body of ``bci study``: all the people and days under a folder."""
