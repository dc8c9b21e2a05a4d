"""The three dashboards. After a change, run `python -m deploy.grafana.generate`."""

from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard, QueryVariable, Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import VariableRefresh

from deploy.grafana.panels import (
    PROMETHEUS,
    Rows,
    bars,
    board,
    choice,
    history,
    lines,
    listing,
    number,
    stacked_bars,
)
from streams.metrics import BANDS

FOLDER = Path(__file__).with_name("dashboards")

_STOP = {"stop_date": "Stop", "vin": "Truck", "dealer": "Dealer"}
_WEAR = {
    "component": "Component",
    "action": "Forecast",
    "age": "Age at the stop",
    "threshold": "Threshold",
    "unit": "Unit",
    "share_of_threshold": "Of threshold",
    "failure_probability": "Risk if left",
}
_DOUBTS = {"vin": "Truck", "code": "Doubt", "detail": "Cause and remedy"}
_KINDS = {"preventive": "Preventive", "corrective": "After failures"}
_FORECAST = "A forecast at each truck's next stop. The decision follows shortly before the stop."
_STOCK = "Stock covers the month at the service level that the routes were given."


def _rate(counter: str, by: str = "") -> str:
    return f"sum{f' by ({by}) ' if by else ''}(rate(fleetwear_{counter}[$__rate_interval]))"


def _quantiles(histogram: str) -> dict[str, str]:
    buckets = _rate(f"{histogram}_bucket", "le")
    shares = {"median": 0.5, "99th percentile": 0.99}
    return {name: f"histogram_quantile({share}, {buckets})" for name, share in shares.items()}


def _with(dashboard: Dashboard, *panels: Any) -> Dashboard:
    for panel in panels:
        dashboard.with_row(Row(panel)) if isinstance(panel, str) else dashboard.with_panel(panel)
    return dashboard


def pipeline() -> Dashboard:
    about = "Whether the workers keep up, commit, and get usable data."
    return _with(
        board("fleetwear-pipeline", "Pipeline health", about, "now-1h", "30s"),
        number("Workers ready", "sum(fleetwear_ready)"),
        number("Workers down", 'sum(1 - up{job="fleetwear"})', red_from=1),
        number("Records a second", _rate("records_total")),
        number("Lag", "sum(fleetwear_lag_messages)", red_from=10_000),
        number("Checkpoint age", "max(fleetwear_checkpoint_age_seconds)", "s", red_from=300),
        number("Decided up to", "1000 * min(fleetwear_clock_timestamp_seconds)", "dateTimeAsIso"),
        "Flow",
        lines("Messages read", {"{{topic}}": _rate("messages_total", "topic")}, "ops"),
        lines("Lag by partition", {"{{partition}}": "sum by (partition) (fleetwear_lag_messages)"}),
        lines("From Kafka to the ages", _quantiles("record_delay_seconds"), "s"),
        "Data quality",
        lines("Rejects", {"{{reason}}": _rate("rejects_total", "reason")}, "ops"),
        lines("Fields repaired", {"{{reason}}": _rate("repaired_fields_total", "reason")}, "ops"),
        lines(
            "Late, misrouted and expired",
            {
                "too late to count": _rate("late_records_total"),
                "passed to another partition": _rate("forwarded_messages_total"),
                "deleted before being read": _rate("expired_messages_total"),
            },
            "ops",
        ),
        "Workers",
        lines("Checkpoint duration", _quantiles("checkpoint_duration_seconds"), "s"),
        lines("Failed attempts", {"{{source}}": _rate("failures_total", "source")}, "ops"),
        lines("Partitions owned", {"{{instance}}": "fleetwear_owned_partitions"}),
        lines(
            "Memory", {"{{instance}}": 'process_resident_memory_bytes{job="fleetwear"}'}, "bytes"
        ),
        lines(
            "CPU",
            {"{{instance}}": 'rate(process_cpu_seconds_total{job="fleetwear"}[$__rate_interval])'},
            "percentunit",
        ),
        lines("Workers by policy", {"{{version}}": "count by (version) (fleetwear_policy_info)"}),
    )


def fleet() -> Dashboard:
    about = "How worn the fleet is, what is advised, and the parts that it will take."
    component = (
        QueryVariable("component")
        .label("Component")
        .datasource(PROMETHEUS)
        .query("label_values(fleetwear_open_alerts, component)")
        .refresh(VariableRefresh.ON_DASHBOARD_LOAD)
    )
    # One worker reports these for the whole fleet; `max` bridges the change of worker.
    alerts, saving = (
        f"max by (component) (fleetwear_{name})" for name in ("open_alerts", "expected_saving")
    )
    bands = {
        band: f'max(fleetwear_trucks_by_wear{{component="$component", band="{band}"}})'
        for band in BANDS
    }
    dealers = {"dealer": "Dealer", "trucks": "Trucks", "open_alerts": "Parts to replace"}
    by_dealer = {"month": "Month", "dealer": "Dealer", **_KINDS, "stock": "Stock"}
    return _with(
        board("fleetwear-fleet", "Fleet wear", about, "now-6h", "1m").with_variable(component),
        number("Trucks", "sum(fleetwear_trucks)"),
        number("Silent trucks", "sum(fleetwear_silent_trucks)"),
        number("Waiting for a rebuild", "sum(fleetwear_stale_trucks)"),
        number("Parts to replace", f"sum({alerts})"),
        number("Expected saving", f"sum({saving})").description("In the model's currency."),
        number("Alerts sent", "round(sum(increase(fleetwear_alerts_total[$__range])))"),
        bars("$component: trucks by age against threshold", bands).description(_FORECAST),
        lines("Parts to replace, by component", {"{{component}}": alerts}),
        lines("Decisions", {"{{action}}": _rate("decisions_total", "action")}, "ops"),
        lines("Trucks in doubt", {"{{code}}": "sum by (code) (fleetwear_doubts) > 0"}),
        listing(
            "The first 200 doubts",
            Rows("doubts", {"dealer": "Dealer", **_DOUBTS}, limit="200"),
            "No advice is in doubt",
        ).span(16),
        stacked_bars(
            "$component: parts expected each month",
            Rows("fleet-demand", {"month": "Month", **_KINDS}, component="$component"),
        ).description("The first bar is what is left of the present month."),
        listing("Dealers", Rows("dealers", dealers | {"expected_saving": "Expected saving"})),
        listing(
            "$component: parts for each dealer",
            Rows("demand", by_dealer, component="$component"),
        )
        .description(_STOCK)
        .span(24),
        listing(
            "$component: the 200 most worn",
            Rows("wear", _STOP | _WEAR, component="$component", limit="200"),
        )
        .description(_FORECAST)
        .span(24)
        .height(12),
    )


def dealer() -> Dashboard:
    about = "What to replace at each coming stop, the parts to stock, and any one truck."
    work = {"components": "Replace", "expected_saving": "Expected saving", "old_data": "Old data"}
    parts = {"month": "Month", "component": "Component", **_KINDS, "stock": "Stock"}
    truck = {
        "last_seen": "Last seen",
        "region": "Region",
        "application": "Application",
        "contract_end": "Contract ends",
        "next_stop": "Next stop",
    }
    ages = {"component": "Component", "mode": "Mode", "age": "Age", "unit": "Unit"}
    ages |= {"rate_per_month": "A month", "installed": "Since"}
    decided = {"stop_date": "Stop", "component": "Component", "action": "Advice", "reason": "Why"}
    replaced = {"time": "When", "component": "Component", "kind": "Kind", "mode": "Failed by"}
    daily = {"as_of": "Day", "age": "Age"}
    called = {"vin": "Truck", "component": "Component", "reason": "Why"}
    return _with(
        board("fleetwear-dealer", "Dealer work list", about, "now-6y", "1m")
        .with_variable(choice("dealer", "Dealer", "dealers"))
        .with_variable(choice("vin", "Truck", "trucks", dealer="$dealer"))
        .with_variable(choice("component", "Component", "ages", vin="$vin"))
        .with_variable(choice("mode", "Mode", "ages", vin="$vin", component="$component")),
        listing("Call in now", Rows("call-ins", called, dealer="$dealer"), "No truck to call in")
        .span(24)
        .height(5),
        listing(
            "Work at the coming stops",
            Rows(
                "work-list", _STOP | work | {"doubts": "Doubts", "reasons": "Why"}, dealer="$dealer"
            ),
            "Nothing to replace",
        ).span(24),
        listing("Next stops, most worn first", Rows("wear", _STOP | _WEAR, dealer="$dealer"))
        .description(_FORECAST)
        .span(16),
        listing("Parts to stock", Rows("demand", parts, dealer="$dealer"))
        .description(_STOCK)
        .span(8),
        listing("Doubts", Rows("doubts", _DOUBTS, dealer="$dealer"), "No advice is in doubt").span(
            24
        ),
        "Truck $vin",
        listing("Truck", Rows("trucks", truck, vin="$vin")).height(6),
        listing("Ages now", Rows("ages", ages, vin="$vin")).height(6),
        history(
            "$component, $mode: age by day",
            Rows("snapshots", daily, vin="$vin", component="$component", mode="$mode"),
        ),
        listing("At the next stop", Rows("wear", _WEAR, vin="$vin")).description(_FORECAST),
        listing("Decisions", Rows("decisions", decided, vin="$vin")).span(16),
        listing("Replacements", Rows("replacements", replaced, vin="$vin")).span(8),
    )


def render() -> dict[Path, str]:
    """Each dashboard's file, and its text."""
    encoder, files = JSONEncoder(sort_keys=True, indent=1), {}
    for make in (pipeline, fleet, dealer):
        built = make().build()
        for panel_id, panel in enumerate(built.panels or (), 1):
            panel.id_val = panel_id
        files[FOLDER / f"{make.__name__}.json"] = encoder.encode(built) + "\n"
    return files


if __name__ == "__main__":
    for path, text in render().items():
        path.write_text(text, encoding="utf-8")
