"""The output of `fleetwear fit --failed-fraction`."""

from fleetwear.cli.fit.output import shown, with_intervals
from fleetwear.cli.output import print_json, print_table
from fleetwear.workflows.fit.fraction import FittedScale


def show_scale(fitted: FittedScale, as_json: bool) -> None:
    estimates = {"failed_fraction": fitted.failed_fraction, "scale": fitted.scale}
    if fitted.factor is not None:
        estimates["factor"] = fitted.factor
    if as_json:
        values = with_intervals(**estimates)
        print_json({"shape": fitted.shape, **values, "confidence": fitted.confidence})
    else:
        rows = [(name.replace("_", " "), shown(value)) for name, value in estimates.items()]
        print_table(["", "Estimate"], rows, f"Weibull with a shape of {fitted.shape:g}")
