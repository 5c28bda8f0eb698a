"""BioSemi's ActiveTwo."""
