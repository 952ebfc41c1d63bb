"""The readers of the keys `sweep` and `parameters`."""
