"""hp refinement, until values or densities meet their tolerance."""
