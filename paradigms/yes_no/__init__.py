"""Yes/no questions, and the sequential test that answers them."""
