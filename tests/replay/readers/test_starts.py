import random

import pytest

from schemas.errors import InputError
from tests.reading_support import read, save


def starts(result):
    return sorted({(r["vin"], int(r["time"][14:16])) for r in result.records if "trigger" in r})


@pytest.mark.parametrize(("off", "on", "bad"), [("0", "812,5", "8191,875"), ("OFF", "on", "error")])
def test_starts_are_the_off_to_on_changes_in_any_order_and_across_files(tmp_path, off, on, bad):
    states = {"A": [on, off, on, on, off, "", on], "B": [off, off, bad, off, on, bad, on]}
    rows = [
        f"{vin};2024-03-02 10:{minute:02};{state}"
        for vin, column in states.items()
        for minute, state in enumerate(column)
    ] * 2
    random.Random(1).shuffle(rows)
    for part in (0, 1):
        save(tmp_path, "\n".join(["vin;time;State", *rows[part::2], ""]), f"{part}.csv")
    result = read(tmp_path, starts_from="state")
    assert starts(result) == [("A", 2), ("A", 6), ("B", 4)]
    assert result.column("trigger").count("engine_on") == 6
    assert (len(result.records), result.repaired) == (28, {"starts_from_unreadable": 4})


def test_the_column_is_pointed_out_but_not_used_until_it_is_named(tmp_path):
    path = save(tmp_path, "vin,time,Ignition\nA,2024-03-02 10:00,0\nA,2024-03-02 10:01,1\n")
    result = read(path)
    assert not starts(result)
    assert '--starts-from "Ignition"' in result.warnings[-1]
    with pytest.raises(InputError, match="--starts-from"):
        read(path, starts_from="rpm")
