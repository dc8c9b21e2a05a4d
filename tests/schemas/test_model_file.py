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
        (PART + 'modes.wear.age = "starts"', "components.pump: .*a mode with a shape and scale"),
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
    assert len(schemas) == len(list(tmp_path.glob("*.schema.json"))) == 10
    assert schemas["fms.status"]["$defs"]["Status"]["required"] == ["vin", "time"]
    assert cli("schema", "dealer.alerts").json == schemas["fleet.decisions"]
    assert cli("schema", "nothing").status == 2


def saved(tmp_path, data):
    (tmp_path / "model.toml").write_bytes(data)
    return tmp_path / "model.toml"


def model_text(currency, name="pump"):
    return f'currency = "{currency}"\n' + PART.replace("pump", f'"{name}"') + WEAR


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_is_read_with_no_warning(tmp_path, caplog, encoding):
    model = load_model(saved(tmp_path, model_text("zł", "łożysko").encode(encoding)))
    assert (model.currency, list(model.components), caplog.messages) == ("zł", ["łożysko"], [])


@pytest.mark.parametrize(
    ("page", "currency", "name"),
    [
        (1252, "€", "démarreur"),
        (1252, "£", "pump #é"),
        (1252, "krónur", "dæla"),
        (1252, "kr", "ÆØÅ"),
        (1250, "zł", "łożysko"),
        (1250, "Kč", "čerpadlo"),
        (1251, "€", "стартер"),
        (1251, "грн.", "стартер"),
        (858, "£", "démarreur"),
    ],
)
def test_the_currency_shows_the_code_page(tmp_path, caplog, page, currency, name):
    text = model_text(currency, name).replace("\n", "\r\n")
    model = load_model(saved(tmp_path, text.encode(f"cp{page}")))
    assert (model.currency, list(model.components)) == (currency, [name])
    [warning] = caplog.messages
    assert f"code page {page}" in warning


def test_a_guess_that_may_be_wrong_is_shown(cli, tmp_path):
    run = cli("model", "--model", saved(tmp_path, model_text("PLN", "łożysko").encode("cp1250")))
    assert run.status == 0
    assert run.err == (
        f"warning: {tmp_path / 'model.toml'} is not UTF-8, and is read in code page 1252: line 2 "
        'as [components."³o¿ysko"]. If that looks wrong, save the file as UTF-8\n'
    )


@pytest.mark.parametrize("mark", ["utf-8", "utf-8-sig"])
def test_a_comment_in_a_code_page_does_not_garble_the_rest(tmp_path, caplog, mark):
    data = model_text("€").encode(mark) + '# "ťažné" zariadenie\n'.encode("cp1250")
    assert (load_model(saved(tmp_path, data)).currency, caplog.messages) == ("€", [])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (model_text("EUR", "ťažné").encode("cp1250"), "line 2: neither UTF-8 nor code page 1252"),
        (model_text("€").encode("utf-16")[:-1], "damaged UTF-16"),
    ],
    ids=["cp1250", "utf-16"],
)
def test_text_that_cannot_be_read_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=f"{message}.*save the file as UTF-8"):
        load_model(saved(tmp_path, data))
