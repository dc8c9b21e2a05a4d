"""Replace or wait: the finite-horizon policy, its look-up table and its what-if studies."""
