"""Lives with covariates, cut into episodes within which every covariate is constant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats, Ints
from decision.fitting.data import LifeData
from schemas.errors import InputError

_MAX_LIVES = 2_000_000


@dataclass(frozen=True)
class Episodes:
    """`data.row` numbers the parts. `stratum` indexes `strata`, which each have a baseline."""

    data: LifeData
    covariates: dict[str, Floats]
    stratum: Ints
    strata: tuple[str, ...]

    @classmethod
    def of(
        cls,
        data: LifeData,
        covariates: Mapping[str, ArrayLike],
        strata: Sequence[str] | None = None,
    ) -> "Episodes":
        """One episode per part. The columns have an entry for each row given to `LifeData.of`."""
        if data.lives > _MAX_LIVES:
            raise InputError(f"proportional hazards takes at most {_MAX_LIVES:,} lives")
        # Efron's rule for ties goes by parts, so a count is not the same as a weight.
        data = data.take(np.repeat(np.arange(len(data.time)), data.count.astype(int)))
        columns = {
            name: np.atleast_1d(np.asarray(checks.finite(name, column), float))
            for name, column in covariates.items()
        }
        labels = np.full(data.row.max() + 1, "") if strata is None else np.array(strata, str)
        for name, column in {**columns, "strata": labels}.items():
            if len(column) <= data.row.max():
                raise InputError(f"{name} has only {len(column)} entries, fewer than the lives")
        names, stratum = np.unique(labels[data.row], return_inverse=True)
        parts = replace(data, count=np.ones(len(data.time)), row=np.arange(len(data.time)))
        columns = {name: column[data.row] for name, column in columns.items()}
        return cls(parts, columns, stratum, tuple(names.tolist()))

    @property
    def matrix(self) -> Floats:
        """(episodes, covariates)"""
        return np.column_stack([np.empty((len(self.stratum), 0)), *self.covariates.values()])

    def only(self, names: Sequence[str]) -> "Episodes":
        return replace(self, covariates={name: self.covariates[name] for name in names})

    def less(self, levels: Floats) -> "Episodes":
        """The covariates as differences from `levels`, which has the shape of `matrix`."""
        columns = (self.matrix - levels).T
        return replace(self, covariates=dict(zip(self.covariates, columns, strict=True)))

    def take(self, rows: Ints) -> "Episodes":
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return Episodes(self.data.take(rows), covariates, self.stratum[rows], self.strata)

    def by_stratum(self) -> dict[str, "Episodes"]:
        """The strata in which something failed; the others say nothing."""
        return {
            self.strata[index]: self.take(np.flatnonzero(self.stratum == index))
            for index in np.unique(self.stratum[self.data.failed]).tolist()
        }

    def with_step(self, name: str, age: float, step_name: str) -> "Episodes":
        """Add a covariate that is 0 up to `age`, and equal to the named one after it."""
        count = len(self.stratum)
        across = np.flatnonzero((self.data.entry < age) & (self.data.time > age))
        split = self.take(np.concatenate([np.arange(count), across]))
        split.data.time[across], split.data.failed[across] = age, False
        split.data.entry[count:] = age
        step = split.covariates[name] * (split.data.entry >= age)
        return replace(split, covariates={**split.covariates, step_name: step})

    def stratified_by(self, name: str) -> "Episodes":
        """Give each value of a covariate its own baseline, in place of a coefficient."""
        pairs, stratum = np.unique(
            np.column_stack([self.stratum, self.covariates[name]]), axis=0, return_inverse=True
        )
        strata = tuple(
            ", ".join(filter(None, (self.strata[int(old)], f"{name}={value:g}")))
            for old, value in pairs
        )
        others = self.only([other for other in self.covariates if other != name])
        return replace(others, stratum=stratum, strata=strata)
