"""The engine that needs nothing but NumPy and SciPy."""
