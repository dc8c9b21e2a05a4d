import pytest

from schemas.errors import InputError
from schemas.model_file import built_in_text, dump_model, load_model, parse_model

PART = "[components.pump]\npreventive_cost = 1\ncorrective_cost = 3\n"
WEAR = 'modes.wear = { age = "distance", shape = 2, scale = 9 }\n'
LEVEL = 'rule = "limit"\nmodes.x = { age = "reading", reading = "x", failure_level = 5 }\n'


@pytest.mark.parametrize(("share", "published"), [(0, 754), (0.5, 1237), (1, 1719)])
def test_failure_costs_of_the_daf_thesis(share, published):
    starter = load_model().components["starter_motor"]
    assert starter.failure_cost(share) == pytest.approx(published, abs=0.5)


def test_a_model_survives_being_written():
    for model in (load_model(), parse_model(PART + WEAR)):
        text = dump_model(model)
        assert parse_model(text) == model
        assert "format_version = 1" in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "model.toml"
    path.write_text("# coûts\n" + built_in_text(), encoding, newline="\r\n")
    assert load_model(path) == load_model()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2\n" + PART + WEAR, "format_version is 2"),
        (PART.replace("= 1", "= -1") + WEAR, r"components\.pump\.preventive_cost: .*>= 0"),
        (PART.replace("= 3", "= nan") + WEAR, r"components\.pump\.corrective_cost"),
        (PART + WEAR.replace("= 2", "= 0"), r"components\.pump\.modes\.wear\.shape"),
        (PART + WEAR.replace("scale", "scael"), r"modes\.wear: .*unknown field `scael`"),
        (PART + 'modes.wear.age = "starts"', "components.pump: .*one or two modes"),
        (PART + LEVEL + "replace_at = 6", "replace_at 6 is above failure_level"),
        (PART + LEVEL, "replace_at"),
        (built_in_text().replace("0.333333", "0.5"), "outcomes add up to 1.16667"),
        (built_in_text().replace('"ES"', '"NL"'), "country NL is listed more than once"),
        (built_in_text().replace("swing = 0.2", "swing = 0.3"), r"regions\.dry: swing"),
        ("a = \n", "line 1"),
        ("a = " + "[" * 5000, "model"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_model_names_the_field(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text)


def test_the_model_command_prints_a_file_that_it_accepts(cli, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(cli("model").out)
    assert cli("model", "--model", path, "--json").json == cli("model", "--json").json
    missing = cli("model", "--model", tmp_path / "none.toml")
    assert (missing.status, "none.toml" in missing.err) == (2, True)


def test_every_topic_has_a_json_schema(cli, tmp_path):
    schemas = cli("schema", "--out", tmp_path, "--json").json
    assert len(schemas) == len(list(tmp_path.glob("*.schema.json"))) == 8
    assert schemas["fms.status"]["$defs"]["Status"]["required"] == ["vin", "time"]
    assert cli("schema", "dealer.alerts").json == schemas["fleet.decisions"]
    assert cli("schema", "nothing").status == 2
