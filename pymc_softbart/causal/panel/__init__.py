"""Difference in differences, with treatments that start at different times."""
