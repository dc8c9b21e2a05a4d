import math
from pathlib import Path

import pytest
from scipy import stats

from fleetwear.workflows.fit.fraction import fit_failed_fraction
from fleetwear.workflows.fit.hazards import fit_hazards_from_table
from fleetwear.workflows.fit.lives import fit_life_from_table
from schemas import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_a_life_agrees_with_scipy(write):
    failed, running = [12, 45, 47, 88], [30, 60]
    rows = [*(f"{age},worn" for age in failed), *(f"{age},sold" for age in running)]
    file = write("lives.csv", "months,end", *rows)
    fitted = fit_life_from_table(file, time="months", event="end", failure="worn")
    life = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData(failed, right=running), floc=0)
    )
    summary = fitted.b10_life, fitted.median_life, fitted.mean_life
    assert summary == pytest.approx((life.ppf(0.1), life.median(), life.mean()), rel=1e-3)
    assert (fitted.fit.family, fitted.unit, fitted.data.failures) == ("weibull", "months", 4)


def test_a_better_family_is_a_warning_and_causes_make_risks_compete():
    columns = {"time": "km", "event": "event", "entry": "watched_from_km"}
    plain = fit_life_from_table(EXAMPLES / "fit_lives.csv", **columns)
    assert plain.warnings == ["--family mixture fits better, by 25.8 in AIC"]
    fit = fit_life_from_table(EXAMPLES / "fit_lives.csv", **columns, cause="mode").fit
    assert (fit.family, [part.name for part in fit.parts]) == ("competing", ["bearing", "seal"])


def test_hazards_maximise_the_partial_likelihood(write):
    pytest.importorskip("lifelines")
    # The likelihood r / (2r + 1) * 1 / (r + 1) is greatest at a hazard ratio r of 1 / sqrt(2).
    file = write("lives.csv", "age,failed,adr", "1,1,yes", "2,1,no", "3,0,yes")
    fitted = fit_hazards_from_table(file, time="age", event="failed", covariates="adr")
    ratio = fitted.fit.full.effects["adr"].hazard_ratio().value
    assert ratio == pytest.approx(1 / math.sqrt(2), rel=1e-3)


def test_a_scale_from_a_share_or_from_counts():
    from_share = fit_failed_fraction(failed_fraction=0.033, age=24, shape=3)
    assert (from_share.scale.value, from_share.factor) == (pytest.approx(74.4, abs=0.05), None)
    counts = {"failed": 94, "population": 1050, "failed_otherwise": 100}
    from_counts = fit_failed_fraction(**counts, age=24, shape=3, reference_scale=74.4)
    assert from_counts.failed_fraction.value == 0.094
    assert from_counts.factor.value == pytest.approx(1.43, abs=0.005)
    with pytest.raises(InputError, match="--failed does not go with --failed-fraction"):
        fit_failed_fraction(**counts, failed_fraction=0.033, age=24, shape=3)
