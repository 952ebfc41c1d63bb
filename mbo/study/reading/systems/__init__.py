"""Reads the key `system` of a study into the forms of `mbo.study.systems`.

`system_reading` is the entrance. A structure goes through `structure_reading` for its keys, and through
`molecule_reading` for each of its files.
"""
