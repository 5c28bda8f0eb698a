"""The session files that ``bci init`` prints: each paradigm's own tables, after those of common.toml."""

PARADIGMS = (
    "motor-imagery", "hand-toes", "object-imagery", "hybrid-blocks",
    "spatial-attention", "auditory-clicks", "finger-tapping", "resting-state",
    "bedside", "bedside-eeg", "bedside-arithmetic",
)  # fmt: skip
