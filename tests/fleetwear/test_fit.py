from pathlib import Path

import pytest

from decision.fitting.data import LifeData
from decision.fitting.weibull import fit_weibull

EXAMPLES = Path(__file__).parents[2] / "examples"
LIVES = (EXAMPLES / "fit_lives.csv", "--time", "km", "--event", "event")
TRUCKS = (EXAMPLES / "fit_trucks.csv", "--time", "years", "--event", "failed")
AGES, FAILED = [12, 30, 45, 47, 60, 88], [1, 0, 1, 1, 0, 1]


@pytest.fixture
def fit_text(cli, tmp_path):
    def run(text, *flags, event="status"):
        path = tmp_path / "lives.csv"
        path.write_text(text)
        return cli("fit", path, "--time", "age", "--event", event, *flags, "--json")

    return run


def table(yes, no, event="status"):
    rows = (f"{age};{yes if failed else no}\n" for age, failed in zip(AGES, FAILED, strict=True))
    return f"Age;{event}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("yes", "no", "flags"),
    [
        ("1", "0", []),
        ("1.0", "0.0", []),
        ("1,00", "0,00", []),
        ("Failure", "Censored", []),
        (" FAIL ", "Right-censored", []),
        ("F", "S", []),
        ("\uff11", "Susp.", []),
        ("T", "F", []),
        ("corrective", "preventive", []),
        ("2", "1", ["--failure", "2"]),
        ("Leak", "", ["--failure", "leak"]),
    ],
)
def test_takes_events_as_people_write_them(fit_text, yes, no, flags):
    life = fit_weibull(LifeData.of(AGES, FAILED)).life
    result = fit_text(table(yes, no), *flags).json
    assert (result["shape"], result["scale"]) == pytest.approx((life.shape, life.scale))


def test_a_column_called_censored_is_not_guessed_at(fit_text):
    text = table("0", "1", "censored")
    assert "--failure" in fit_text(text, event="censored").err
    assert fit_text(text, "--failure", "0", event="censored").json["failures"] == 4


def test_counts_and_late_entry(fit_text):
    text = "age,status,n,from\n12,1,2.0,\n30,0,5,10\n45,1,1,20\n60,1,3,0\n"
    result = fit_text(text, "--count", "n", "--entry", "from").json
    fit = fit_weibull(LifeData.of([12, 30, 45, 60], [1, 0, 1, 1], [2, 5, 1, 3], [0, 10, 20, 0]))
    assert (result["lives"], result["aic"]) == (11, pytest.approx(fit.aic))
    assert result["intervals"]["shape"] == pytest.approx(fit.parts[0].shape[1:])


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("5,1,1\n-7,1,1", [], "line 3, column age: -7 is negative"),
        ("5,1,1\n7,2,1", [], 'line 3, column status: "2" is neither'),
        ("5,1,1\n7,,1", [], "line 3, column status: missing"),
        ("0,1,1\n7,1,1", [], "line 2, column age: a failure at age 0"),
        ("5,1,1\n7,1,1.5", ["--count", "x"], "line 3, column x: 1.5 is not a whole"),
        ("5,1,1\n7,1,9", ["--entry", "x"], "not after its entry at 9"),
        ("5,1,1\n7,1,2\n8,1,3o", ["--covariates", "x"], "line 4, column x"),
        ("5,0,1\n7,0,1", [], "cannot support"),
        ("5,1,1\n7,1,1", ["--failure", "yes"], 'has no "yes"'),
        ("5,1,1\n7,1,1", ["--family", "ph"], "needs --covariates"),
        ("5,1,1\n7,1,1", ["--family", "mixture", "--covariates", "x"], "does not go with"),
        ("5,1,1\n7,1,1", ["--family", "mixture", "--prior-shape", "3"], "LOW,HIGH"),
        ("5,1,1\n7,1,1", ["--confidence", "95"], "--confidence"),
        ("", [], "no rows"),
    ],
)
def test_names_the_place_and_the_cause(fit_text, rows, flags, message):
    run = fit_text(f"age,status,x\n{rows}\n", *flags)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_points_to_a_better_family(cli, tmp_path):
    run = cli("fit", *LIVES, "--entry", "watched_from_km", "--plot", tmp_path / "plot.svg")
    assert "fits better" in run.err
    assert "90 lives, 55 failures" in run.out
    assert "Weibull plot" in (tmp_path / "plot.svg").read_text()


def test_named_causes_give_named_parts(cli):
    parts = cli("fit", *LIVES, "--entry", "watched_from_km", "--cause", "mode", "--json").json[
        "parts"
    ]
    assert [part["name"] for part in parts] == ["bearing", "seal"]
    assert sum(part["weight"] for part in parts) == pytest.approx(1)
    assert parts[0]["shape"] > 1 > parts[1]["shape"]


def test_a_prior_means_restoration(cli):
    flags = ("--family", "mixture", "--prior-shape", "2.99,3.01", "--json")
    result = cli("fit", *LIVES, *flags).json
    assert result["method"] == "bayes"
    assert [part["shape"] for part in result["parts"]] == pytest.approx([3, 3], abs=0.02)


def test_coefficients_are_the_full_models_with_the_selection_beside_them(cli, tmp_path):
    flags = ("--family", "ph", "--covariates", "km_per_year, application,adr,cab")
    result = cli("fit", *TRUCKS, *flags, "--json").json
    matter = ["km_per_year", "application=construction", "application=sea_container", "adr"]
    assert list(result["coefficients"]) == [*matter, "cab=sleeper"]
    assert list(result["selected"]["coefficients"]) == matter
    assert result["coefficients"]["adr"] < 0 < result["coefficients"]["km_per_year"]

    flags = ("--covariates", "km_per_year", "--strata", "adr", "--plot", tmp_path / "ph.svg")
    out = cli("fit", *TRUCKS, *flags).out
    assert "per 100,000" in out
    assert "adr=yes" in out
    assert "Deviance residuals" in (tmp_path / "ph.svg").read_text()


def test_no_covariate_may_matter(cli, tmp_path):
    run = cli("fit", *TRUCKS, "--covariates", "cab", "--plot", tmp_path / "ph.svg")
    assert "Selected by significance and AIC: none" in run.out


def test_failed_fraction(cli):
    known = ("--age", 24, "--shape", 3, "--json")
    result = cli("fit", "--failed-fraction", 0.033, *known).json
    assert (result["scale"], result["intervals"]["scale"]) == (pytest.approx(74.4, abs=0.05), None)
    counts = ("--failed", 94, "--population", 1050, "--failed-otherwise", 100)
    low, high = cli("fit", *counts, "--reference-scale", 74.4, *known).json["intervals"]["factor"]
    assert low < 1.44 < high
    assert "needs --age" in cli("fit", "--failed-fraction", 0.033).err
