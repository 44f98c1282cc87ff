"""The tree sampler: numba and NumPy only."""
