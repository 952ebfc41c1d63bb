"""One module a stage. `compute(model, inputs)` gives its variables for a tile, in the solvers' units.

A complex array stands for its `_real` and `_imag` variables. `warnings(result)`, if the module has it,
reads the finished result and says what a user must know.
"""
