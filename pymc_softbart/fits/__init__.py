"""Whole fits of any ready-made class: reading one from a file, and pooling several."""
