"""The sizes at which the Green functions and their integrals change algorithm, each with its reason.

The *contacts* are an orthonormal basis of the directions that baths couple to.
"""

# Up to this many contacts, every bath gives its self-energy between all of them, since adding whole small
# matrices is faster than indexing blocks. With more, each bath gives only its own block.
FEW_CONTACTS = 6

# Up to this many coordinates, forming the matrix Y Y† at every node is the fastest way to a weighted sum of
# them. With more, the weights go into one matrix product over the nodes. That product is repeated for each
# set of weights, so it pays only with fewer than MANY_WEIGHT_SETS.
FEW_COORDINATES = 6
MANY_WEIGHT_SETS = 20

# A tabulated spectrum has a kink at every row, and each kink ends a panel. With this many the panels are so
# short that a rule of low order resolves them.
MANY_KINKS = 200

# From this many modes on, resonances are so many that it pays to look for faint ones that can be skipped.
MANY_MODES = 64

# Rows are worked on in slices of about this many array elements. That is a few megabytes, which is enough to
# hide Python's overhead and little enough to stay in the processor's cache.
ELEMENTS_AT_ONCE = 1 << 18
# From this tolerance on, a Gauss rule of low order reaches it with fewer nodes than one of high order.
LOOSE_TOLERANCE = 1e-7
