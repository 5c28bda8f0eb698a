"""The analyses on recordings. Each module has ``person``, for one's runs, and ``conclude``, for everyone's results."""
