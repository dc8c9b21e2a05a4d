import pytest


@pytest.fixture
def explain(cli, fleet):
    return lambda vin: " ".join(cli("explain", fleet.folder, vin).out.split())


def test_the_words_give_the_figures_of_the_decision(cli, fleet):
    [decision] = fleet.store.query(
        "FROM decisions WHERE vin = 'WET' AND component = 'starter_motor' "
        "AND stop_date = '2024-07-01'"
    ).to_pylist()
    facts = cli("explain", fleet.folder, " wet ", "--json").json
    starter, text = facts["components"][0], " ".join(facts["text"].split())
    assert starter["decided"]
    assert starter["next_stop"]["age"] == decision["age"]
    assert [stop["stop_date"] for stop in starter["later_stops"]][::3] == [
        "2025-01-01",
        "2026-07-01",
    ]
    assert "Starter motor: replace it at the stop on 1 Jul 2024" in text
    assert (
        f"{decision['age']:.1f} equivalent months. That is past {decision['threshold']:.1f}" in text
    )
    assert f"replacing is €{decision['expected_saving']:,.0f} cheaper" in text
    assert "advised for the stop on 1 Jan 2024 already" in text


@pytest.mark.parametrize(
    ("vin", "phrases"),
    [
        (
            "DRY",
            [
                "leave it in",
                "100% dry",
                "its corrosion age is",
                "will not be due at any later stop",
            ],
        ),
        ("LATER", ["likely to be replaced at the stop on 1 Oct 2024", "14 days before"]),
        ("RENEWED", ["fitted on 23 Jun 2024, after a failure", "has been withdrawn"]),
        (
            "WET",
            ["past 39.0. It is replaced at the stop nearest to 42.0"],
        ),
        ("SILENT", ["silent since, so the advice rests on old data"]),
        ("UNCONNECTED", ["never sent a record", "from the contract alone"]),
        ("BLIND", ["no contract", "With no position", "no advice"]),
    ],
)
def test_each_kind_of_truck_is_told_apart(explain, vin, phrases):
    text = explain(vin)
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_vin_is_only_ever_text(cli, explain, fleet):
    assert explain(fleet.markup).startswith(fleet.markup.upper())
    run = cli("explain", fleet.folder, "WET' OR '1'='1")
    assert run.status == 2
    assert "has no vin" in run.err
