"""Running the engine over a recording: replay, verification and scoring."""
