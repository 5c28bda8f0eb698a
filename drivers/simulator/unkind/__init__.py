"""The troubles of real recordings, which the setting ``unkind`` adds.

Their sizes are set so that ``python -m benchmarks.accuracy realism`` measures the same in them as in real recordings.
"""
