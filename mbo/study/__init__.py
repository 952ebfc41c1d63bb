"""A study: all that a user types, and the resolved form in which the rest of mbo sees it.

The folders `reading` and `formats` turn a study file and its data files into a `Study`, and refuse what is
wrong with them. Everything else here is the resolved study: frozen dataclasses ("forms") that hold numbers
in the study's units, and whose `build` methods make a `Model` at any block of the sweep.

The forms never import the readers. A stage is rerun when the code that it imports changes, and all that a
reader does is already in the resolved study, so an edit to a reader must not rerun a sweep.
"""
