"""Benchmarks and simulation studies. pytest does not collect these."""
