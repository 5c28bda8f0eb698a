"""From recordings to a model and its held-out scores."""
