import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import dblquad

from nuptial_bayes import DataError, datasets, demography
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.life_table import LifeTable
from tests.demography import published
from tests.demography.published import constant_mortality, smooth

SIXTIES = demography.from_probabilities(
    datasets.india_marriage_probabilities().query("sex == 'female' and period == '1961-71'")
)


def test_table_1(shared):
    levels = {"men": ("Male", 13), "women": ("Female", 11), "widows": ("Female", 8)}
    tables = {
        name: published.life_table(shared, "coale_demeny_west", sex=sex, level=level)
        for name, (sex, level) in levels.items()
    }
    result = demography.widowhood(SIXTIES, **tables, age_at_marriage=15)
    ours = {name: 100 * estimate.value[0] for name, estimate in result.items()}
    assert tables["widows"].years_lived(0, np.inf) == pytest.approx(37.5, abs=0.05)  # Not level 3.
    assert_allclose(ours["check"], [1.4, 4.7, 8.2, 12.1, 16.7, 21.9], atol=0.1)
    assert_allclose(ours["method_1"], [1.50, 4.71, 8.10, 11.86, 16.17, 21.16], atol=0.05)
    assert_allclose(ours["method_1"], [1.5, 5.0, 8.7, 12.8, 17.2, 21.6], rtol=0.08)
    # The paper's method 2 rests on a table that it does not print. Ours is 8% lower at every age.
    assert_allclose(ours["method_2"] / [1.3, 3.9, 7.4, 11.5, 16.2, 21.7], 0.92, atol=0.01)
    assert_allclose(ours["method_1"], [1.5, 5.0, 8.7, 12.8, 17.2, 21.6], atol=1.1)
    assert_allclose(ours["method_2"], [1.3, 3.9, 7.4, 11.5, 16.2, 21.7], atol=1.7)


def test_both_methods_agree_with_integrals_at_constant_mortality():
    def widowed(married, age):
        """She dies at 0.01 while he lives, he at 0.02, and she at 0.04 afterwards."""
        years = age - married
        return np.exp(-0.01 * married) * 2 * (np.exp(-0.03 * years) - np.exp(-0.04 * years))

    women, men, widows = map(constant_mortality, (0.01, 0.02, 0.04))
    result = demography.widowhood(
        smooth(), women=women, men=men, widows=widows, ages=[25, 30], age_at_marriage=17.3
    )
    alive = (np.exp(-0.25) - np.exp(-0.3)) / 0.01
    spread = dblquad(
        lambda y, a: published.coale_mcneil_density(y) * widowed(y, a),
        25,
        30,
        0,
        lambda a: a,
        epsabs=1e-6,
    )
    assert float(result["method_2"]) == pytest.approx(spread[0] / alive, abs=5e-5)
    together = 5 * widowed(17.3, np.arange(25.005, 30, 0.01)).mean()
    assert float(result["method_1"]) == pytest.approx(together / alive, abs=2e-5)
    assert float(result["check"]) == pytest.approx(1 - np.exp(-0.02 * 10.2), abs=1e-4)


def test_older_husbands_leave_more_widows_and_widowhood_outlasts_the_schedule():
    tables = {
        "women": datasets.india_life_table("1961-71", "female"),
        "men": datasets.india_life_table("1961-71", "male"),
    }
    results = [
        demography.widowhood(SIXTIES, **tables, age_gap=gap, ages=[40, 45, 60, 65])
        for gap in (-2, 5, 10)
    ]
    widowed = np.array([result["method_2"].value[0] for result in results])
    assert (np.diff(widowed, axis=0) > 0).all()
    assert_allclose(widowed[1], results[1]["method_1"].value[0], atol=0.005)


def test_india_in_2011(shared):
    table = pd.read_csv(shared / "census_2011" / "districts.csv").query("sex == 'F'")
    counts = table.groupby("age")[["widowed", "total"]].sum()
    schedule = observed(Census(table, age="age", single="never_married", total="total"), draws=100)
    women, men = (
        published.life_table(shared, "india_life_table_wpp2019", period="2005-2010", sex=sex)
        for sex in ("Female", "Male")
    )
    reported = counts["widowed"] / counts["total"]
    result = demography.widowhood(schedule, women=women, men=men, reported=reported)
    frame = result.to_frame().set_index("age")
    assert_allclose(frame["reported"], reported[frame.index])
    # The figures that the manual quotes.
    assert_allclose(100 * frame["method_2"], [0.08, 0.57, 1.65, 3.26, 5.41, 8.30], atol=0.01)
    assert_allclose(frame["shortfall"][1:], [-0.02, 0.22, 0.24, 0.20, 0.11], atol=0.01)
    assert_allclose(frame["method_2"][2:], frame["check"][2:], rtol=0.04)


def test_bad_input_is_refused():
    short = LifeTable(pd.DataFrame({"age": [0, 45], "lx": [1, 0.8]}), age="age", survivors="lx")
    with pytest.raises(DataError, match="stops at age 45, but age 50 is needed"):
        demography.widowhood(smooth(), women=short, men=short)
    with pytest.raises(DataError, match="men must be a LifeTable"):
        demography.widowhood(smooth(), women=short, men=short.to_frame())
    with pytest.raises(DataError, match="above 1"):
        demography.widowhood(
            smooth(), women=short, men=short, ages=[20, 25], reported={"20-24": 1.3}
        )
