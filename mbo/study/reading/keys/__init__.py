"""Declares every key that a user can type in a study.

The readers take their keys, choices and defaults from these declarations. The JSON Schema that `mbo schema`
prints and the manual's tables of keys are made from them too, so the three cannot disagree.
"""
