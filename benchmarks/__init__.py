"""Scripts that measure sktwa and write their tables into docs/: python -m benchmarks.NAME."""
