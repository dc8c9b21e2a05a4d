"""The words that other systems use for our categories. Each is spelt as `clean_label` gives it."""


def _words(**by_meaning: str) -> dict[str, str]:
    return {word: ours for ours, words in by_meaning.items() for word in (ours, *words.split())}


CHOICES = {
    "operation": _words(long_distance="long_haul", regional="", local=""),
    "body": _words(tractor="", rigid=""),
    "powertrain": _words(
        combustion="diesel petrol gasoline gas lng cng hvo ice internal_combustion",
        hybrid="hev phev plug_in_hybrid",
        electric="ev bev battery battery_electric fcev fuel_cell",
    ),
    "kind": _words(
        preventive="preventative pm planned scheduled service maintenance routine proactive "
        "preventive_maintenance planned_maintenance scheduled_maintenance campaign recall",
        corrective="cm breakdown break_down failure failed fault defect repair unplanned "
        "unscheduled non_scheduled emergency roadside reactive corrective_maintenance",
        inspection="check test diagnosis diagnostic adjustment",
    ),
    "status": _words(
        done="closed complete completed finished invoiced paid active ok "
        "valid running current in_force renewed expired signed",
        cancelled="canceled void voided deleted rejected declined reversed storno",
        open="new planned scheduled booked pending requested quoted quote estimate draft ordered "
        "approved in_progress started on_hold waiting waiting_for_parts awaiting_parts deferred",
    ),
}
