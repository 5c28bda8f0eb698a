"""Session files: their keys, how they are read, and the study that they describe."""
