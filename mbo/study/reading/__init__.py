"""The readers, which turn a study as typed into a resolved study. Start at `resolve.resolve`."""
