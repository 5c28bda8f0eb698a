"""Independent references and planted truths that the tests and the benchmarks share."""
