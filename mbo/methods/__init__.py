"""A Model in, arrays out. Each method's folder opens with its equations.

Names in backquotes, such as Eq. (1), are the labels of equations in the paper's LaTeX source.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""
