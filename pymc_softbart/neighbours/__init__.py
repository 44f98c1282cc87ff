"""A forest inside other packages that build on PyMC, with one module for each."""
