"""Bayesian restoration against maximum likelihood at 80% censoring, on simulated lives.

    python -m benchmarks.restoration_study [--samples N]

Every sample is seeded, and both methods fit the same ones. Restoration has its default prior.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from decision.fitting.data import LifeData
from decision.fitting.families import fit_life
from decision.fitting.results import Family, LifeFit
from decision.lives import CompetingRisks, Mixture, Weibull
from schemas.errors import InputError

CENSORED = 0.8
WORLDS: dict[str, CompetingRisks | Mixture] = {
    "competing": CompetingRisks((Weibull(1.5, 2500), Weibull(4, 1000))),
    "mixture": Mixture((0.2, 0.8), (Weibull(4, 1000), Weibull(2, 2000))),
    # Both shapes lie outside the prior's 95% range.
    "competing, against the prior": CompetingRisks((Weibull(0.4, 100_000), Weibull(10, 1000))),
}


class Score(NamedTuple):
    """Errors are root mean squares of the log of estimate over truth."""

    shape_error: float
    scale_error: float
    b10_error: float  # of the age by which 10% fail, which the data reach
    median_error: float  # of the median life, which they hardly do
    coverage: float  # of the shapes' and scales' 95% intervals, in the supported fits
    unsupported: float


def censored_sample(life: CompetingRisks | Mixture, size: int, seed: int) -> LifeData:
    """Parts enter service evenly over a span, chosen so that 80% still run at its end."""
    grid = (np.arange(1000) + 0.5) / 1000
    span = brentq(lambda span: life.survival(grid * span).mean() - CENSORED, 1, 1e6)
    rng = np.random.default_rng(seed)
    lives, watched = life.sample(rng, size), rng.uniform(0, span, size)
    return LifeData.of(np.minimum(lives, watched), lives <= watched)


def study(world: str, size: int, samples: int) -> dict[str, Score]:
    """Each method's score over the samples that have enough failures to fit."""
    life = WORLDS[world]
    family: Family = "mixture" if isinstance(life, Mixture) else "competing"
    pairs = []
    for seed in range(samples):
        data = censored_sample(life, size, seed)
        try:
            pairs.append((fit_life(data, family, "ml"), fit_life(data, family, "bayes", seed=seed)))
        except InputError:
            continue
    return {
        "maximum likelihood": _score(life, [pair[0] for pair in pairs]),
        "restoration": _score(life, [pair[1] for pair in pairs]),
    }


def _score(life: CompetingRisks | Mixture, fits: list[LifeFit]) -> Score:
    def error(estimates: object, truth: object) -> float:
        return float(np.sqrt(np.mean(np.log(np.array(estimates) / np.array(truth)) ** 2)))

    covered = [
        [part.shape.covers(true.shape), part.scale.covers(true.scale)]
        for fit in fits
        if fit.supported
        for part, true in zip(fit.parts, life.parts, strict=True)
    ]
    return Score(
        error([[p.shape.value for p in fit.parts] for fit in fits], [p.shape for p in life.parts]),
        error([[p.scale.value for p in fit.parts] for fit in fits], [p.scale for p in life.parts]),
        error([fit.life.quantile(0.1) for fit in fits], life.quantile(0.1)),
        error([fit.life.quantile(0.5) for fit in fits], life.quantile(0.5)),
        float(np.mean(covered)),
        float(np.mean([not fit.supported for fit in fits])),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Bayesian restoration against maximum likelihood")
    parser.add_argument("--samples", type=int, default=200)
    samples = parser.parse_args().samples
    print("| World | Lives | Method | Shapes | Scales | B10 | Median | Coverage | Unsupported |")
    print("|---" * 9 + "|")
    for world in WORLDS:
        for size in (100, 500):
            for method, score in study(world, size, samples).items():
                cells = [f"{value:.2f}" for value in score[:4]] + [f"{v:.0%}" for v in score[4:]]
                print(f"| {world} | {size} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
