"""Exact updates of forests under any log-density that is given as a function: NumPy only."""
