"""Linear algebra, quadrature and arithmetic, with no physics in them."""
