"""The files of quantum chemistry programs, with one module for each program."""
