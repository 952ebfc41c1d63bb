"""Quantities that follow from moments and currents, whichever method found those."""
