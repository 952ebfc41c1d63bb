"""Stores datasets as netCDF files, records how they were made, and compares two of them."""
