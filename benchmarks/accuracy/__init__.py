"""How well each method detects and measures alternans: python -m benchmarks.accuracy."""
