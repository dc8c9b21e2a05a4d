"""`fleetwear fit --failed-fraction`."""

from decision.fitting.fraction import failed_fraction, fit_fraction
from fleetwear.cli.fit_output import shown, with_intervals
from fleetwear.cli.output import print_json, print_table


def run_fraction(
    failed: float | tuple[int, int, int],
    age: float,
    shape: float,
    reference_scale: float | None,
    confidence: float,
    as_json: bool,
) -> None:
    """`failed` is a share, or the numbers failed, in all, and failed otherwise."""
    share = failed_fraction(*failed, confidence) if isinstance(failed, tuple) else failed
    fit = fit_fraction(share, age, shape)
    estimates = {"failed_fraction": fit.fraction, "scale": fit.scale}
    if reference_scale is not None:
        estimates["factor"] = fit.factor_against(reference_scale)
    if as_json:
        print_json({"shape": shape, **with_intervals(**estimates), "confidence": confidence})
    else:
        rows = [(name.replace("_", " "), shown(value)) for name, value in estimates.items()]
        print_table(["", "Estimate"], rows, f"Weibull with a shape of {shape:g}")
