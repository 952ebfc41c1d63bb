"""The values that a sweep gives to the entries of a study, and the blocks into which it is cut."""
