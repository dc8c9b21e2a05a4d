"""Each truck's ages, kept so that the order and repeats of its records do not matter.

`layout` describes the arrays and `fleet` holds them. `kernels` merges a batch of records into each
truck's `window`, `walk` goes through a window in time order, and `growth` adds to the ages on the
way, with `counters` for the odometer and the hour meter. `origin` says where the ages begin,
`unseen` estimates the use that no record saw, and `forecast` carries the ages on to a coming stop.

To save memory, `sealing` packs most of each window with the `codec`, into `pages`. `folding` takes
the days that leave a window into the totals and keeps them in that form, which `saved` stores.
"""
