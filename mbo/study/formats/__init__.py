"""Parses the files that a study names: tables of numbers, and the Hessians and geometries of other programs.

`data_files` is the entrance for tables and matrices, and `hessian_files` for structures, which have one
module for each program. Nothing here reads the keys of a study. A fault is raised as `text.Unreadable`, and
the reader that catches it adds the key and the line.
"""
