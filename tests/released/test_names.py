"""Every name of a release still works. The live ones are checked in test_live.py."""

import shutil
from pkgutil import resolve_name

import pytest

from tests.released import names
from tests.released.support import assert_names_hold


@pytest.mark.parametrize("kind", ["commands", "python", "messages", "monitoring"])
def test_names(release, kind):
    assert_names_hold(release, kind, getattr(names, kind)())


def test_json_keys(release, tmp_path):
    assert_names_hold(release, "json", names.json_keys(tmp_path, release / "inputs"))


def test_import_paths(release):
    for line in (release / "names/import_paths.txt").read_text().splitlines():
        public, path = line.split(": ")
        assert resolve_name(path) is resolve_name(public), path


def test_the_tables_of_a_new_store(release, one_run, tmp_path):
    shutil.copytree(one_run.location, tmp_path / "store")
    names.run(f"plan spares --store {tmp_path}/store --months 2 --save")
    assert_names_hold(release, "tables", names.tables(tmp_path / "store"))


def test_routes(release, tmp_path):
    shutil.copytree(release / "replayed/store", tmp_path / "store")
    assert_names_hold(release, "routes", names.routes(tmp_path / "store"))


def test_a_lost_name_or_a_new_demand_is_a_break():
    released = {"fit: --time VALUE", "fit: --plot VALUE", "fit: requires --time"}
    current = {"fit: --time VALUE", "fit: requires --seed", "check: requires DIR"}
    assert names.broken(released, current) == ["fit: --plot VALUE", "fit: requires --seed"]
