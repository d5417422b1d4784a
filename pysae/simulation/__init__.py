"""Simulated populations, sampling designs and studies."""
