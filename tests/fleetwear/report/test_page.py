import re
from collections import defaultdict
from html.parser import HTMLParser

import pytest

from fleetwear.report.fleet_map import fleet_map
from fleetwear.report.source import Source
from streams.engine.settings import EngineSettings
from streams.store.store import Store


class Page(HTMLParser):
    """A report's tags, and the text and table rows of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self._section = set(), set(), "top"
        self._text, self._rows = defaultdict(str), defaultdict(list)
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links |= {value for name, value in attrs if name in ("href", "src")}
        if tag == "section":
            self._section = dict(attrs).get("id", "top")
        if tag == "tr":
            self._rows[self._section].append("")

    def handle_data(self, data):
        self._text[self._section] += f" {data}"
        if self._rows[self._section]:
            self._rows[self._section][-1] += f" {data}"

    def text(self, section):
        return " ".join(self._text[section].split())

    def rows(self, section):
        return [" ".join(row.split()) for row in self._rows[section]]


@pytest.fixture
def report(cli, tmp_path):
    def make(folder, *options):
        path = tmp_path / "pages" / "page.html"
        headline = cli("report", folder, "--out", path, *options, "--json").json
        return headline, Page(path)

    return make


def test_the_page_tells_each_dealer_what_to_do(report, fleet):
    headline, page = report(fleet.folder)
    [due] = fleet.store.query(
        "SELECT count(*) AS parts, sum(expected_saving) AS saving FROM decisions "
        "WHERE action = 'replace' AND stop_date = '2024-07-01'"
    ).to_pylist()
    assert headline["open_replacements"] == due["parts"] > 0
    assert headline["expected_saving"] == pytest.approx(due["saving"])
    assert headline["saving_to_contract_end"] > headline["expected_saving"]
    assert "against running to failure (starter motor only)" in page.text("top")
    assert not headline["simulated"]

    work = page.rows("work")
    north = next(index for index, row in enumerate(work) if row.startswith("North 2 parts"))
    assert work[north + 1].startswith("Mon 1 Jul 2024 WET fan belt 42.0 against 39.0 months")
    assert work[north + 2].startswith("starter motor")
    assert "old data" in next(row for row in work if "SILENT" in row)
    assert re.search(r"Withdrawn RENEWED , South: The earlier advice", page.text("work"))
    assert "LATER" not in page.text("work")
    assert "Tue 1 Oct 2024 LATER" in page.text("outlook")
    assert "WET" not in page.text("outlook")

    assert any(row.startswith("FREE No contract") for row in page.rows("wear"))
    assert re.search(r"WET North .* replace [\d.]+ 0.00", " ".join(page.rows("wear")))
    assert "contract only" in next(row for row in page.rows("wear") if "UNCONNECTED" in row)
    assert any(row.startswith("No dealer named") for row in page.rows("demand"))
    assert {"NL 71%", "ES 29%"} <= set(page.rows("map"))
    quality = page.text("quality")
    assert "329 records: 328 accepted and 1 rejected" in quality
    assert "SILENT (since 16 May 2024)" in quality
    for check in ("Never sent a record 1", "No contract in force 2", "but no position 1"):
        assert check in quality

    # Users' text stays text, and nothing is fetched.
    for section in ("work", "wear", "demand", "quality"):
        assert fleet.markup in page.text(section)
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_a_live_store_is_described_with_its_workers_settings(report, replay_fleet, tmp_path):
    store = replay_fleet(tmp_path / "store", {"A": (52.1, 5.1, 0), "B": (52.1, 5.1, 10)})
    store.remove_note("summary")
    store.write_note("settings", EngineSettings(lead_days=30, silent_after_days=21))
    _, page = report(tmp_path / "store")
    assert "30 days before a stop" in page.text("work")
    assert "Silent for more than 21 days 0" in page.text("quality")


def test_a_dealers_page_shows_no_other_dealers_trucks(report, fleet, cli):
    headline, page = report(fleet.folder, "--dealer", fleet.markup)
    assert (headline["trucks"], headline["open_replacements"]) == (1, 2)
    for section in ("work", "outlook", "wear", "demand", "map", "quality"):
        assert not re.search("North|South|WET|SILENT|ES ", page.text(section))
    run = cli("report", fleet.folder, "--dealer", "nort")
    assert run.status == 2
    assert 'no dealer "nort"; the nearest: "North"' in run.err


def test_lists_are_cut_short_but_totals_are_not(report, fleet):
    whole, _ = report(fleet.folder)
    headline, page = report(fleet.folder, "--rows", 1)
    assert headline == whole
    assert sum("Jul 2024" in row for row in page.rows("work")[:-1]) <= 1
    assert "more stops" in page.text("work")
    assert "And 8 more trucks" in page.text("wear")


def test_an_empty_store_and_a_fleet_with_no_contract_or_position(report, replay_fleet, tmp_path):
    Store.create(tmp_path / "empty", "live")
    headline, page = report(tmp_path / "empty")
    assert headline["trucks"] == 0
    assert "No trucks yet" in page.text("top")

    replay_fleet(tmp_path / "bare", {"A": (None, None, 0)})
    _, page = report(tmp_path / "bare")
    assert "Nothing needs replacing" in page.text("work")
    assert "No truck is under contract" in page.text("demand")
    assert "No positions" in page.text("map")


@pytest.mark.parametrize(
    "places",
    [
        {"A": (-17.8, 178.0, 0), "B": (-16.8, -179.9, 0)},
        {"A": (-89.9, 0.0, 0)},
        {"A": (64.1, -21.9, 0), "B": (-33.9, 151.2, 0), "C": (41.9, -87.6, 0)},
    ],
    ids=["date line", "pole", "world"],
)
def test_the_map_holds_every_truck_anywhere(replay_fleet, tmp_path, places):
    drawn = fleet_map(Source(replay_fleet(tmp_path, places)))
    assert "".join(drawn.visited).count("M") == len(places)
    assert drawn.land["average"]


def test_a_folder_is_not_a_page_and_not_every_folder_is_a_store(cli, fleet, tmp_path):
    assert "is a folder" in cli("report", fleet.folder, "--out", tmp_path).err
    assert cli("report", tmp_path).status == 2
    (tmp_path / "file").touch()
    run = cli("report", fleet.folder, "--out", tmp_path / "file" / "page.html")
    assert (run.status, "file is not a folder" in run.err) == (2, True)
