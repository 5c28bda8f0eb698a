"""The compiled building blocks of the front ends: filters, small-matrix algebra, and the fallback to NumPy."""
