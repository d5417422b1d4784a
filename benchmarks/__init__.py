"""Timings of pysae beside its baselines. `make bench` runs them all."""
