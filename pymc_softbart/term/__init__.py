"""A term without PyMC: its settings, their stored form, and `Forest`."""
