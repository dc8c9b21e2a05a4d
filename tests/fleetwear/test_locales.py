"""The command as its own process, where the locale or standard output is not UTF-8."""

import json
import os
import subprocess
import sys

import pytest
from msgspec.structs import replace

from schemas.model_file import dump_model, load_model, parse_model
from streams.store.store import Store

C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
OUTPUTS = [{"PYTHONIOENCODING": name} for name in ("ascii", "cp1252", "utf-8")]
TEXT = "é€ł🚚"

everywhere = pytest.mark.parametrize(
    "variables", [C_LOCALE, *OUTPUTS], ids=lambda variables: next(iter(variables.values()))
)


def fleetwear(variables, *arguments):
    """Standard output, read as UTF-8."""
    command = [sys.executable, "-m", "fleetwear", *arguments]
    done = subprocess.run(command, env={**os.environ, **variables}, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


@everywhere
def test_a_printed_model_reads_back_the_same(variables, tmp_path):
    assert parse_model(fleetwear(variables, "model")) == load_model()
    [part] = load_model().components.values()
    model = replace(load_model(), currency=f"{TEXT}\x85", components={TEXT: part})
    path = tmp_path / "model.toml"
    path.write_text(dump_model(model), "utf-8")
    assert parse_model(fleetwear(variables, "model", "--model", path)) == model
    printed = json.loads(fleetwear(variables, "model", "--model", path, "--json"))
    assert (printed["currency"], list(printed["components"])) == (model.currency, [TEXT])


@everywhere
def test_csv_is_utf8(variables, tmp_path):
    Store.create(tmp_path, "replay")
    out = fleetwear(variables, "query", tmp_path, f"SELECT '{TEXT}' AS text", "--csv")
    assert out == f"text\r\n{TEXT}\r\n"


def test_text_for_people_shows_what_it_cannot_encode(tmp_path):
    Store.create(tmp_path, "replay")
    out = fleetwear({"PYTHONIOENCODING": "ascii"}, "query", tmp_path, "SELECT '5 €' AS cost")
    assert "5 \\u20ac" in out
    assert "--vin" in fleetwear({"PYTHONIOENCODING": "ascii", "COLUMNS": "50"}, "replay", "--help")


def test_arguments_and_file_names_stay_whole_in_an_ascii_locale(tmp_path):
    log, out = tmp_path / f"{TEXT}.csv", tmp_path / TEXT
    log.write_text("Véhicule,time\nA,2024-01-01\nA,2024-01-02\nA,never\n", "utf-8")
    assert str(out) in fleetwear(C_LOCALE, "replay", log, "--column", "vin=Véhicule", "--out", out)
    [source] = Store.open(out).query("FROM rejects")["source"].to_pylist()
    assert source.endswith(log.name)
