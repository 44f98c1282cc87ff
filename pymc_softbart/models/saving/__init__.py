"""A fit as one sealed netCDF file."""
