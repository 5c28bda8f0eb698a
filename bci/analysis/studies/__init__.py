"""The analyses of recordings, one module each, and what they share.

Each has ``analyse_runs``, for one person's cleaned runs, and ``conclude``, which turns everyone's results into
``Findings``.
"""
