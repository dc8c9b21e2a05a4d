from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from msgspec.structs import replace

from decision.advice import optimal
from decision.policy import table
from schemas.model import Mode
from schemas.model_file import load_model
from streams import policy_cache as cache
from streams.policy_cache import cached_advisor
from tests.decision.policy.support import PART, changed_model, random_cases

MODEL = load_model()
CASES = random_cases(MODEL, 3, seed=3, oldest=40)


@pytest.fixture
def built(monkeypatch):
    """The problems of the slices that have been built."""
    numbers, build = [], table.build_slice

    def counted(*arguments):
        numbers.append(arguments[-1])
        return build(*arguments)

    monkeypatch.setattr(table, "build_slice", counted)
    return numbers


def advise(folder, model=MODEL):
    return np.array(cached_advisor(model, folder).advise(PART, CASES)).tobytes()


def slices(folder):
    return sorted(folder.glob("policy/*/*.sheet"))


def test_a_second_run_builds_nothing(tmp_path, built):
    first = advise(tmp_path)
    assert len(slices(tmp_path)) == len(built) > 0
    built.clear()
    assert advise(tmp_path) == first
    assert not built


@pytest.mark.parametrize(
    "changes",
    [
        {"preventive_cost": 612},
        {"outcomes": (), "corrective_cost": 1500},
        {"hazard_ratios": {"general": 1.1}},
        {"modes": {"corrosion": Mode(age="climate", shape=3.1, scale=74.4)}},
        {"modes": {"corrosion": Mode(age="climate", shape=3, scale=75)}},
        {"climate": {"monthly_cv": 1.4}},
        {"regions": {**MODEL.regions, "wet": replace(MODEL.regions["wet"], swing=0.41)}},
    ],
)
def test_a_changed_model_gets_new_tables_and_a_new_version(tmp_path, changes):
    model, before = changed_model(**changes), advise(tmp_path)
    assert before != advise(tmp_path, model) == advise(tmp_path / "empty", model)
    assert cached_advisor(model).version != cached_advisor(MODEL).version


@pytest.mark.parametrize(
    ("module", "name"), [(optimal, "ALGORITHM_VERSION"), (cache, "FORMAT_VERSION")]
)
def test_another_version_reads_no_old_slice(tmp_path, built, monkeypatch, module, name):
    advise(tmp_path)
    count = len(built)
    monkeypatch.setattr(module, name, 999)
    advise(tmp_path)
    assert len(built) == 2 * count


def test_damaged_slices_are_built_again(tmp_path, built):
    first, paths = advise(tmp_path), slices(tmp_path)
    whole = [path.read_bytes() for path in paths]
    flipped = whole[3][:5000] + bytes([whole[3][5000] ^ 1]) + whole[3][5001:]
    damaged = [b"", whole[1][:-1], whole[2] + b"\0", flipped, bytes(len(whole[4])), whole[0]]
    for path, content in zip(paths, damaged, strict=False):
        path.write_bytes(content)
    built.clear()
    assert advise(tmp_path) == first
    assert len(built) == len(damaged)
    assert [path.read_bytes() for path in paths] == whole


def test_a_cache_that_cannot_be_written_changes_no_advice(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    assert advise(tmp_path / "file") == advise(tmp_path)


def test_builders_can_share_a_folder(tmp_path, built):
    alone, together = advise(tmp_path / "alone"), Barrier(4)

    def build(_):
        together.wait()
        return advise(tmp_path)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(build, range(4))) == [alone] * 4
    assert not list(tmp_path.rglob("*.tmp"))
    built.clear()
    assert advise(tmp_path) == alone
    assert not built


def test_a_full_cache_drops_old_tables_and_nothing_else(tmp_path, monkeypatch):
    advise(tmp_path)
    old, other = slices(tmp_path), tmp_path / "policy" / "notes"
    other.mkdir()
    monkeypatch.setattr(cache, "MAX_BYTES", 1)
    advise(tmp_path, changed_model(preventive_cost=500))
    assert not any(path.exists() for path in old)
    assert slices(tmp_path)
    assert other.exists()


def test_the_environment_chooses_the_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETWEAR_CACHE_DIR", str(tmp_path))
    advise(None)
    assert slices(tmp_path)
