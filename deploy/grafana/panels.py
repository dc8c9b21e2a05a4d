"""The kinds of panel and query that the dashboards use."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import (
    barchart,
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as looks
from grafana_foundation_sdk.models import dashboard as model

from streams.api.routes import MAX_LIMIT, PREFIX

PROMETHEUS = model.DataSourceRef(type_val="prometheus", uid="fleetwear-prometheus")
ROUTES = model.DataSourceRef(type_val="yesoreyeram-infinity-datasource", uid="fleetwear-routes")

# Infinity needs each column's type. Dates stay text, or a browser's zone could shift them a day.
_TYPES = {
    **dict.fromkeys(("as_of", "installed", "last_seen", "time"), "timestamp"),
    "old_data": "boolean",
    **dict.fromkeys(("age", "threshold", "share_of_threshold", "failure_probability"), "number"),
    **dict.fromkeys(("preventive", "corrective", "expected", "stock"), "number"),
    **dict.fromkeys(("trucks", "open_alerts", "expected_saving", "rate_per_month"), "number"),
}
_SHARES = ("share_of_threshold", "failure_probability")
_TRUCK_LINK = {
    "title": "Show this truck",
    "url": "/d/fleetwear-dealer?var-dealer=${__data.fields.dealer:percentencode}"
    "&var-vin=${__data.fields.vin:percentencode}",
}
_DEALER_LINK = {
    "title": "Show this dealer",
    "url": "/d/fleetwear-dealer?var-dealer=${__data.fields.dealer:percentencode}",
}


class Rows(Dataquery, Builder["Rows"]):
    """An Infinity query of one route, for which the SDK has no builder.

    `columns` maps each JSON key to its heading. Parameters are sent apart from the URL, so that
    Infinity encodes them.
    """

    def __init__(self, route: str, columns: Mapping[str, str], **parameters: str) -> None:
        self.columns = columns
        self._route, self._parameters = route, {"limit": str(MAX_LIMIT), **parameters}

    def build(self) -> "Rows":
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": "A",
            "datasource": ROUTES.to_json(),
            "type": "json",
            "source": "url",
            "parser": "backend",
            "format": "table",
            "url": PREFIX + self._route,
            "url_options": {
                "method": "GET",
                "params": [{"key": k, "value": v} for k, v in self._parameters.items()],
            },
            "root_selector": "rows",
            "columns": [
                {"selector": key, "text": key, "type": _TYPES.get(key, "string")}
                for key in self.columns
            ],
        }


def board(uid: str, title: str, description: str, since: str, refresh: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("fleetwear").type(model.DashboardLinkType.DASHBOARDS)
    return (
        dashboard.Dashboard(title)
        .uid(uid)
        .description(description)
        .tags(["fleetwear"])
        .link(others.tags(["fleetwear"]))
        .timezone("utc")
        .time(since, "now")
        .refresh(refresh)
    )


def choice(name: str, label: str, route: str, **parameters: str) -> dashboard.QueryVariable:
    """A drop-down of the values in the route's column `name`."""
    rows = Rows(route, {name: label}, **parameters).to_json()
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(ROUTES)
        .query({"queryType": "infinity", "query": "", "infinityQuery": rows})
        .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
        .allow_custom_value(True)
    )


def number(title: str, promql: str, unit: str = "short", red_from: float | None = None) -> Any:
    steps = [model.Threshold(color="text")]
    if red_from is not None:
        steps.append(model.Threshold(value=red_from, color="red"))
    return (
        _from_prometheus(stat.Panel(), title, {"": promql}, instant=True)
        .unit(unit)
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(_last_value())
        .graph_mode(looks.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def lines(title: str, series: Mapping[str, str], unit: str = "short") -> Any:
    """`series` maps each legend to its PromQL."""
    panel = _from_prometheus(timeseries.Panel(), title, series, instant=False)
    return panel.unit(unit).min(0).legend(_legend()).span(8).height(8)


def bars(title: str, series: Mapping[str, str]) -> Any:
    return (
        _from_prometheus(bargauge.Panel(), title, series, instant=True)
        .orientation(looks.VizOrientation.HORIZONTAL)
        .display_mode(looks.BarGaugeDisplayMode.BASIC)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("blue"))
        .reduce_options(_last_value())
        .min(0)
        .span(8)
        .height(8)
    )


def listing(title: str, rows: Rows, empty: str = "None") -> Any:
    panel = _from_routes(table.Panel(), title, rows).filterable(True).inspect(True)
    for key, heading in rows.columns.items():
        settings: dict[str, object] = {"displayName": heading}
        if key in _SHARES:
            settings |= {"unit": "percentunit", "decimals": 0}
        elif _TYPES.get(key) == "number":
            fine = key in ("preventive", "corrective", "expected", "age", "threshold")
            settings["decimals"] = 1 if fine or key == "rate_per_month" else 0
        if key in ("vin", "dealer") and "dealer" in rows.columns:
            settings["links"] = [_TRUCK_LINK if key == "vin" else _DEALER_LINK]
        # The text for an empty table would otherwise fill every blank cell too.
        panel.override_by_name(key, _properties(settings | {"noValue": " "}))
    return panel.no_value(empty)


def stacked_bars(title: str, rows: Rows) -> Any:
    """The first column is the axis, and the others are stacked."""
    panel = _from_routes(barchart.Panel(), title, rows).x_field(next(iter(rows.columns)))
    return _headed(panel.stacking(looks.StackingMode.NORMAL).legend(_legend()), rows)


def history(title: str, rows: Rows) -> Any:
    """The first column is the time."""
    oldest_first = {"sort": [{"field": next(iter(rows.columns))}]}
    panel = _from_routes(timeseries.Panel(), title, rows)
    panel.with_transformation(model.DataTransformerConfig(id_val="sortBy", options=oldest_first))
    return _headed(panel, rows)


def _from_prometheus(panel: Any, title: str, series: Mapping[str, str], instant: bool) -> Any:
    for letter, (legend, promql) in zip(ascii_uppercase, series.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(promql).legend_format(legend)
        panel.with_target(query.instant() if instant else query.range())
    return panel.title(title).datasource(PROMETHEUS)


def _from_routes(panel: Any, title: str, rows: Rows) -> Any:
    # Infinity's backend parser gives the columns in alphabetical order.
    order = {"indexByName": {key: index for index, key in enumerate(rows.columns)}}
    return (
        panel.title(title)
        .datasource(ROUTES)
        .with_target(rows)
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=order))
        .span(12)
        .height(8)
    )


def _headed(panel: Any, rows: Rows) -> Any:
    for key, heading in list(rows.columns.items())[1:]:
        panel.override_by_name(key, _properties({"displayName": heading}))
    return panel


def _properties(settings: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(id_val=name, value=value) for name, value in settings.items()]


def _last_value() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _legend() -> common.VizLegendOptions:
    return common.VizLegendOptions().show_legend(True).placement(looks.LegendPlacement.BOTTOM)
