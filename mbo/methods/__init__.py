"""A Model in, arrays out. Each method's folder opens with its equations.

Names in backquotes, such as `Hspq`, are the labels of equations in the paper's LaTeX source.
"""
