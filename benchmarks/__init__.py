"""Measurements, each a command: see docs/benchmarks.md."""
