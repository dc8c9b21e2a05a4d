"""`fleetwear plan spares --store`: the parts that each dealer needs in each coming month."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from fleetwear.cli.figures import figure
from fleetwear.cli.output import print_json, print_table, progress, say, warn
from schemas.errors import InputError
from schemas.model_file import load_model
from streams.demand import dealer_demand
from streams.store.store import Store

# Rows below this would print as zeros.
_LEAST_SHOWN = 0.005


def forecast(
    location: str,
    model_file: Path | None,
    months: int,
    service_level: float,
    dealer: str | None,
    component: str | None,
    save: bool,
    plot: Path | None,
    json: bool,
) -> None:
    """Print the forecast. What is saved has every dealer and component, whatever is shown."""
    store = Store.open(location)
    model = store.read_model() if model_file is None else load_model(model_file)
    if component is not None:
        model.component(component)
    with progress("forecasting", total=1) as advance:
        demand = dealer_demand(store, model, months, service_level, on_progress=advance)
    rows = demand.to_pylist()
    if dealer is not None and all(row["dealer"] != dealer for row in rows):
        raise InputError(f'--dealer: "{dealer}" has no truck under contract in {location}')
    if save:
        store.replace("demand", demand)
    if not rows:
        warn(f"{location} has no truck under contract, so no dealer needs parts")
    rows = [
        row
        for row in rows
        if dealer in (None, row["dealer"]) and component in (None, row["component"])
    ]
    if plot:
        _draw(plot, rows)
    if json:
        expected = sum(row["expected"] for row in rows)
        print_json({"expected": expected, "service_level": service_level, "demand": rows})
    elif rows:
        _show(rows, service_level)


def _show(rows: list[dict[str, Any]], service_level: float) -> None:
    print_table(
        ["dealer", "component", "month", "preventive", "corrective", "stock"],
        [
            [
                row["dealer"] or "(none)",
                row["component"],
                f"{row['month']:%Y-%m}",
                f"{row['preventive']:,.2f}",
                f"{row['corrective']:,.2f}",
                row["stock"],
            ]
            for row in rows
            if row["expected"] >= _LEAST_SHOWN or row["stock"]
        ],
    )
    say(
        f"\nExpect {sum(row['expected'] for row in rows):,.1f} parts in all. Each stock covers its "
        f"month with a chance of {100 * service_level:g}%."
    )


def _draw(path: Path, rows: list[dict[str, Any]]) -> None:
    names = list(dict.fromkeys(row["component"] for row in rows))
    months = sorted({f"{row['month']:%Y-%m}" for row in rows})
    totals: dict[tuple[str, str, str], float] = defaultdict(float)
    for row in rows:
        for kind in ("preventive", "corrective"):
            totals[row["component"], kind, f"{row['month']:%Y-%m}"] += row[kind]
    with figure(path, height=1.5 + 2 * len(names)) as drawing:
        for index, name in enumerate(names):
            axes = drawing.add_subplot(len(names), 1, index + 1)
            axes.use_sticky_edges = False
            preventive = [totals[name, "preventive", month] for month in months]
            corrective = [totals[name, "corrective", month] for month in months]
            axes.bar(months, preventive, label="preventive")
            axes.bar(months, corrective, bottom=preventive, label="corrective")
            axes.set(title=name, ylabel="expected parts", ylim=(0, None))
            axes.tick_params(axis="x", labelrotation=45, labelbottom=name == names[-1])
            if not index:
                axes.legend()
