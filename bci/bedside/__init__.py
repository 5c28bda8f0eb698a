"""Yes/no communication at the bedside."""
