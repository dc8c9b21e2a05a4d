"""Doubts: whatever about one truck may make its advice wrong."""

from typing import NamedTuple


class Doubt(NamedTuple):
    code: str
    detail: str  # the cause and the remedy, in plain words


# Every code, with a title. Programs filter on the codes, so none may be renamed.
DOUBTS = {
    "used_truck": "Already used when first heard of",
    "in_service_conflict": "The day in service does not fit",
    "stray_first_record": "A lone record long before all others",
    "silent": "Silent for a long time",
    "late_records": "Records came too late to count",
    "lost_data": "Some of its data is lost",
    "estimated_use": "Much of the use is estimated",
    "counter_jump": "A counter jumped, and some use is unknown",
    "counter_stuck": "A counter stands still",
    "many_starts": "More starts than a truck makes",
    "no_reading": "A reading is missing",
    "never_on_land": "No position is on land",
    "no_position": "The climate is unknown",
    "assumed_climate": "The climate before the first position may be wrong",
    "similar_id": "Two ids may be one truck",
    "refused_input": "Some paperwork could not be read",
    "contract_conflict": "A contract has ended before its time",
    "powertrain_conflict": "A replaced part does not fit the powertrain",
}
