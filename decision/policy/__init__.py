"""Replace or wait: the finite-horizon policy, its look-up table and its what-if studies.

One truck: `problem` states it, and `solve` answers it through `exact`, which runs `recursion` on a
`lattice` of ages. A fleet: `table_pool` keeps the slices that `table_slice` builds with that same
solver, and `lookup` interpolates in them. The studies are `bias`, `sensitivity` and `life_cycle`.
"""
