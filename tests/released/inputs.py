"""The made-up fleet of the fixtures. It has some of everything that a store or a state can hold."""

import csv
from datetime import date, timedelta

# The first log ends a week before the stops of 1 July, whose decisions are then open.
FIRST_DAY, CUT, LAST_DAY = date(2025, 3, 1), date(2025, 6, 24), date(2025, 8, 20)

_PLACES = {"WET": (53.5, -2.2), "DRY": (40.4, -3.7), "SOUTH": (-41.3, 174.8), "OWNED": (48.8, 2.3)}
_FILES = {
    "contracts.csv": """vin,start,end,dealer,application,km_per_year,mix_wet,mix_dry
WET,2020-01-01,2028-01-01,Åby Lastvagnar,construction,120000,1,
DRY,2023-01-01,2029-01-01,North,,90000,,1
SOUTH,2021-01-01,2029-01-01,North,,,,
UNHEARD,2021-07-01,2028-07-01,North,,340000,,
""",
    "stops.csv": """vin,date,moved_from,cancelled
DRY,2025-07-20,,
DRY,2025-07-28,2025-07-20,
SOUTH,2025-01-01,,true
""",
    "replacements.csv": """vin,component,time,kind,mode
WET,engine_oil,2025-04-02 10:00,preventive,
DRY,starter_motor,2025-05-11 07:30,corrective,corrosion
""",
    # With the second log. It takes back advice that is open at the cut.
    "later_replacements.csv": """vin,component,time,kind,mode
WET,starter_motor,2025-06-26 09:00,corrective,corrosion
""",
    # One decision for one truck, which needs few tables of the policy cache.
    "one_contract.csv": "vin,start,end\nONE,2025-01-01,2031-01-01\n",
    "one_truck.csv": "vin,time\nONE,2025-01-01 08:00\nONE,2025-06-20 08:00\n",
}
_COLUMNS = "vin time trigger lat lon oil_temp_c odometer_km engine_hours profile air_fill_minutes"


def write_inputs(folder):
    for name, text in _FILES.items():
        (folder / name).write_text(text, "utf-8")
    for name, start, end in (("first.csv", FIRST_DAY, CUT), ("second.csv", CUT, LAST_DAY)):
        with (folder / name).open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(_COLUMNS.split())
            writer.writerows(_records(start, end))
            if start == FIRST_DAY:
                writer.writerow(["WET", "never", *[""] * 8])


def _records(start, end):
    for day in range((start - FIRST_DAY).days, (end - FIRST_DAY).days, 2):
        for hour, (vin, (lat, lon)) in enumerate(_PLACES.items(), start=6):
            time = f"{FIRST_DAY + timedelta(days=day)} {hour:02}:00"
            use = [day % 90 - 10, 200_000 + 330 * day, 4000 + 6 * day]
            profile = "urban" if day % 3 else "motorway"
            yield [vin, time, "engine_on", lat, lon, *use, profile, round(3 + day / 200, 3)]
