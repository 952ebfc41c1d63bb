"""The kinds of bath that a resolved study can hold, and how each builds its `Bath`."""
