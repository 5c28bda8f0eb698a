"""What else than the brain can explain a score: the order of the cues, and muscles."""
