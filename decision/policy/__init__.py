"""Replace or wait: the finite-horizon policy, its look-up table and its what-if studies.

One truck: `problem` states it, and `solve` answers it through `exact`, which runs `recursion` over
the `sweeps` that it needs. A fleet: `table` weighs the `nodes` around each case, and `lookup` and
`present` read the slices that `table_slice` builds with that same recursion. The studies are
`bias`, `sensitivity` and `life_cycle`.
"""
