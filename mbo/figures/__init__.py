"""Figures, drawn from stored datasets only.

`selection` says which figures suit a study, and `drawers` maps each kind to the function that draws it.
`chosen` draws the plots that a study lists itself, and `paper` the paper's figures. A drawing function takes
the datasets by stage, already in the units that are shown, and returns a figure, which `saving` writes,
or which `plotting` hands to a user of Python.
"""
