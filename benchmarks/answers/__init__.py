"""How often yes/no questions are answered, and how soon. ``python -m benchmarks.answers`` runs the parts."""
