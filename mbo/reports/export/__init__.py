"""`mbo export`: files of a structure and its results, for programs that show molecules.

exporting.py   the command: which points, which file, and whether it may be written
frames.py      the atoms of a point, and their temperatures and flows from the stored datasets
extxyz.py      those frames as extended XYZ
molden.py      the normal modes in Molden's format
"""
