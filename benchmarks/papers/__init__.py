"""The four papers' main experiments, on real vectors: ``python -m benchmarks.papers``."""
