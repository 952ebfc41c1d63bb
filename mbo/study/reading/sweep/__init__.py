"""The readers of the key `sweep`."""
