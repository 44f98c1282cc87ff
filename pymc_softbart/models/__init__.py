"""Ready-made PyMC models: terms and a family, from a formula and a frame.

Optional packages are imported where they are first needed, never by importing this one.
"""
