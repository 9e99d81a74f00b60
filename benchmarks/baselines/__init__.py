"""Plain NumPy transcriptions: the benchmarks' yardsticks and the tests' oracles."""
