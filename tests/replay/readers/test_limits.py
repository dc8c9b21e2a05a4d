import gzip
import json
import zipfile

import pytest

from schemas.errors import InputError
from schemas.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_MESSAGE_BYTES
from tests.reading_support import read, save

CSV = ("vin,time\nA,2024-03-02\n", "B,2024-03-03\n")
JSON = ('{"vin":"A","time":"2024-03-02"}\n', '{"vin":"B","time":"2024-03-03"}\n')


@pytest.mark.parametrize("lines", [CSV, JSON], ids=["csv", "json"])
@pytest.mark.parametrize("size", [MAX_LINE_BYTES + 1, 5 * MAX_LINE_BYTES])
@pytest.mark.parametrize("above", [1, 30_000])
def test_a_huge_line_costs_only_itself(tmp_path, lines, size, above):
    before = lines[0] + "\n" * above
    result = read(
        save(tmp_path, before + "x" * size + "\n" + lines[1] + lines[1].replace("03-", "x"))
    )
    line = before.count("\n") + 1
    assert result.column("vin") == ["A", "B"]
    assert result.codes == [(str(line), "too_large"), (str(line + 2), "bad_time")]
    assert len(result.rejects[0].raw) == MAX_MESSAGE_BYTES


@pytest.mark.parametrize("filling", [b"\0", b"\n", b"x"])
def test_a_gzip_bomb_is_refused(tmp_path, filling):
    bomb = gzip.compress(CSV[0].encode()) + gzip.compress(filling * 2**22) * 500
    with pytest.raises(InputError, match="times its size"):
        read(save(tmp_path, bomb))


def test_an_xlsx_bomb_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", b" " * 2**23)
    with pytest.raises(InputError, match="times its size"):
        read(tmp_path / "log.xlsx")


def test_deep_nesting_is_refused(tmp_path):
    deep = '{"x":' + "[" * 100_000 + "]" * 100_000 + "}\n"
    assert read(save(tmp_path, JSON[0] + deep + JSON[1])).codes == [("2", "too_deep")]
    with pytest.raises(InputError, match="nested deeper"):
        read(save(tmp_path, "[" * 100_000))


def test_too_many_columns_are_refused(tmp_path):
    names = ["vin", "time", *(f"c{n}x" for n in range(MAX_COLUMNS))]
    for content in (",".join(names), json.dumps(dict.fromkeys(names, 1))):
        with pytest.raises(InputError, match="than the limit"):
            read(save(tmp_path, content))
