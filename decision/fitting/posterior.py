"""The posterior mode of a component's shapes, scales and constant hazards."""

import numpy as np
from msgspec.structs import replace

from decision.arrays import Floats
from decision.fitting.exposure import Exposure
from decision.fitting.marginal import MarginalHazard
from decision.fitting.optimum import SHAPE_RANGE, climb, polish
from schemas.model import Component

# The priors are normal in the logarithms, with these standard deviations.
_WEIBULL_SPREAD = 0.3
_CONSTANT_SPREAD = 1.5
_RISING = 1.01
_STEP = 1e-4


def posterior_mode(centre: Component, exposure: Exposure) -> Component:
    """`centre` holds the priors' medians. A constant hazard of 0 and the lead mode stay."""
    terms = centre.hazards()
    constant = np.array([at > 0 and terms[at - 1].mode == t.mode for at, t in enumerate(terms)])
    # One row of shapes and one of scales. A constant hazard is one over its term's scale.
    medians = np.log([[term.shape for term in terms], [term.scale for term in terms]])
    limits = np.stack([medians - 15, medians + 15], axis=-1)
    limits[0] = np.log([_shape_range(centre, term.mode) for term in terms])
    free = limits[..., 0] < limits[..., 1]
    free[0, constant] = False
    spreads = np.where([constant, constant], _CONSTANT_SPREAD, _WEIBULL_SPREAD)[free]
    hazard = MarginalHazard(centre, exposure)
    steps = _STEP * np.eye(len(spreads))

    def log_posterior(points: Floats) -> Floats:
        logs = np.tile(medians, (len(points), 1, 1))
        logs[:, free] = points
        prior = -0.5 * (((points - medians[free]) / spreads) ** 2).sum(axis=1)
        return np.asarray(hazard.log_likelihood(np.exp(logs[:, 0]), np.exp(logs[:, 1])) + prior)

    def with_gradient(point: Floats) -> tuple[float, Floats]:
        above, below = log_posterior(np.vstack([point + steps, point - steps])).reshape(2, -1)
        return float((above + below).mean() / 2), (above - below) / (2 * _STEP)

    # A model that is far off gives a slope too steep to climb from: first stretch it as a whole.
    is_scale = np.nonzero(free)[0]
    starts = medians[free] + np.outer(np.linspace(-4, 4, 9), is_scale)
    best = climb(with_gradient, starts[log_posterior(starts).argmax()], limits[free])
    found = medians.copy()
    found[free] = np.clip(polish(with_gradient, best)[0].point, *limits[free].T)

    modes = dict(centre.modes)
    for term, is_constant, (shape, scale) in zip(terms, constant, np.exp(found).T, strict=True):
        if is_constant:
            modes[term.mode] = replace(modes[term.mode], constant_hazard=float(1 / scale))
        else:
            modes[term.mode] = replace(modes[term.mode], shape=float(shape), scale=float(scale))
    return replace(centre, modes=modes)


def _shape_range(part: Component, name: str) -> tuple[float, float]:
    """The shapes that leave the lead mode as it is: the first that rises, or else the first."""
    shapes = {key: mode.shape for key, mode in part.modes.items() if mode.shape}
    low, high = min(SHAPE_RANGE[0], shapes[name]), max(SHAPE_RANGE[1], shapes[name])
    if len(shapes) == 1 or part.rule != "optimal":
        return low, high
    order, lead = list(shapes), part.lead_mode
    if name == lead:
        return (min(_RISING, shapes[name]), high) if shapes[name] > 1 else (low, high)
    if shapes[name] == 1:  # beside another mode, it says that age plays no part
        return 1.0, 1.0
    could_lead = order.index(name) < order.index(lead) or shapes[lead] <= 1
    return low, 1.0 if could_lead else high
