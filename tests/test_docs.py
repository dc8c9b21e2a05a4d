import re
from importlib import import_module
from pathlib import Path

import pytest

from schemas.doubts import DOUBTS
from tests.streams.worker.in_memory import STEPS

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
PYTHON = (ROOT / "docs/python.md").read_text()
EXAMPLES = re.findall(
    r"```python\n(.*?)```", PYTHON + (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL
)


@pytest.mark.parametrize("package", ["schemas", "decision", "streams", "replay", "fleetwear"])
def test_the_public_names_load_and_are_the_documented_ones(package):
    module = import_module(package)
    rows = "".join(re.findall(rf"^\| `{package}`[^|]*\|(.*)", PYTHON, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", rows)) == set(module.__all__)
    assert all(callable(getattr(module, name)) for name in module.__all__)


@pytest.mark.parametrize("code", EXAMPLES, ids=lambda code: code[:20])
def test_the_python_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert len(capsys.readouterr().out.splitlines()) == code.count("print(")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings}


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_a_contributor_is_sent_to_exist(page):
    paths = re.findall(r"`(\w+/[\w/]+\.(?:py|md))`", (ROOT / page).read_text("utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_architecture_has_the_checkpoints_steps_in_order():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert re.findall(r"^\| \d+ \| `(\w+)` \|", page, re.MULTILINE) == STEPS


def test_every_doubt_is_documented():
    page = (ROOT / "docs/doubts.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == list(DOUBTS)
