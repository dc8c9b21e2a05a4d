from datetime import date

import numpy as np
import pytest

from replay.readers.tables import read_table
from schemas.errors import InputError
from tests.reading_support import save


@pytest.mark.parametrize(
    "content",
    [
        "year,cost\n1,1200.5\n2,1500\n",
        "Bus 12, costs\nExported,2024-01-05\n\nYear,Cost (EUR)\n1,1200.5\n2,1500\n",
        "Costs, by year\nYEAR;COST;;\n1;1.200,50 €;;\n;;;\n2;1.500 €;;\n",
        'Year\tCost\n-\tEUR\n1\t"1,200.50"\n2\t1,500\n',
        '[{"year": 1, "cost": 1200.5}, {"year": 2, "cost": "1500"}]',
    ],
)
def test_a_header_is_found_with_no_names_to_go_by(tmp_path, content):
    table = read_table(save(tmp_path, content))
    assert (len(table), len(table.names)) == (2, 2)
    assert [table.numbers(name).tolist() for name in ("year", "cost")] == [[1, 2], [1200.5, 1500]]


@pytest.mark.parametrize("content", ["Time to failure\n1.5\n20\n", "Fans\n\nhours\n1,5\n20\n"])
def test_a_single_column(tmp_path, content):
    table = read_table(save(tmp_path, content))
    assert table.numbers(table.names[0]).tolist() == [1.5, 20]


def test_typed_columns(tmp_path):
    content = "Taken,Share,Changed,Note\n13/04/2024,35%,yes, a  b \n03/04/2024,,,NA\n"
    table = read_table(save(tmp_path, content), {"day": "taken"}, "+02:00")
    assert (table.has("day"), table.has("night")) == (True, False)
    assert table.dates("day") == [date(2024, 4, 13), date(2024, 4, 3)]
    assert table.times("day")[1] == np.datetime64("2024-04-02T22:00")
    np.testing.assert_equal(table.numbers("share", required=False), [0.35, np.nan])
    assert table.flags("changed").tolist() == [True, False]
    assert table.texts("note") == ["a b", None]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1;5\n\n2;many", 'line 4, column Use: "many" is not a number'),
        ("1;5\n2;", "line 3, column Use: missing"),
        ("1;5\n2;inf", "line 3, column Use"),
        ("1;5 km\n2;3 mi", 'line 3, column Use: "3 mi" is not in km'),
        ("1;1.234", "line 2, column Use: .*--decimal-mark"),
        ("1;5\n2;6;7", "line 3: the header has 2 cells, and this row has 3"),
    ],
)
def test_errors_name_the_line_and_the_column(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"costs.csv {message}"):
        read_table(save(tmp_path, f"year;Use\n{rows}\n", "costs.csv")).numbers("use")


def test_an_absent_column_lists_the_others(tmp_path):
    with pytest.raises(InputError, match='no column "cost"; its columns are: year, use'):
        read_table(save(tmp_path, "year,use\n1,2\n")).numbers("cost")


def test_text_in_an_unknown_code_page_stops_only_those_who_read_it(tmp_path):
    table = read_table(save(tmp_path, "depot,cost\nŁódź,5\n".encode("cp1250")))
    assert table.numbers("cost").tolist() == [5]
    with pytest.raises(InputError, match=r"line 2, column depot: .*--encoding"):
        table.texts("depot")


def test_labels_that_differ_in_case_are_one_as_first_spelt(tmp_path):
    table = read_table(save(tmp_path, "depot,cost\nNorth,1\n,2\nNORTH,3\n"))
    assert table.labels("depot", required=False) == ["North", "", "North"]
    with pytest.raises(InputError, match='line 4, column depot: "NORTH" is listed twice'):
        table.labels("depot", required=False, unique=True)


def test_amounts_keep_to_their_range(tmp_path):
    table = read_table(save(tmp_path, "soot,cost\n1.5%,1\n2,-3\n"))
    assert table.amounts("soot", percent=True).tolist() == [1.5, 2]
    with pytest.raises(InputError, match="line 3, column soot: 2 is not from 0 to 1"):
        table.amounts("soot", most=1)
    with pytest.raises(InputError, match="line 3, column cost: -3 is not 0 or more"):
        table.amounts("cost")
