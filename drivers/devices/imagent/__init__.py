"""ISS's Imagent."""
