"""Scores, permutation tests and comparisons of classifiers."""
