"""The compiled building blocks of the front ends: filters and small-matrix algebra."""
