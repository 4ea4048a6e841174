import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from nuptial_bayes import DataError, datasets, demography
from nuptial_bayes.sources.life_table import LifeTable
from tests.demography import published
from tests.demography.published import coale_mcneil, from_values, printed, smooth

DECADES = demography.from_probabilities(
    datasets.india_marriage_probabilities(), by=["sex", "period"]
)
COLUMNS = {
    "n": ("probability", 1e-4),
    "q": ("probability_of_dying", 1e-5),
    "l": ("single", 12),
    "N": ("marriages", 12),
    "d": ("deaths", 12),
    "L": ("years_single", 60),
    "T": ("years_single_after", 200),
    "e": ("expected_years_single", 0.12),
}
# The cells that break their own table's identities.
SLIPS = {
    "gross": {
        ("female", "1901-11"): {"T35"},
        ("female", "1961-71"): {"l20", "N15", "N20", "L15", "L20"},
        ("male", "1921-31"): {"T30"},
        ("male", "1941-51"): {"T40"},
    },
    "net": {
        ("female", "1931-41"): {"d40", "N40"},
        ("female", "1951-61"): {"d25"},
        ("male", "1901-11"): {"d45", "N45", "L0", "T0", "e0"},
        ("male", "1941-51"): {"l25"},
    },
}


def decade(sex, period, kind="gross"):
    life_table = datasets.india_life_table(period, sex) if kind == "net" else None
    ages = range(0, 55 if sex == "male" else 50, 5)
    return demography.nuptiality_table(DECADES.sel(sex=sex, period=period), life_table, ages=ages)


@pytest.mark.parametrize("kind", ["gross", "net"])
def test_tables_2_2_to_2_5_reproduce_but_for_their_slips(kind):
    slips = {}
    for key, table in printed(kind, None).groupby(["sex", "period"]):
        ours = decade(*key, kind).to_frame()
        for letter in table.columns[3:]:
            name, tolerance = COLUMNS[letter]
            for age in table["age"][~(np.abs(table[letter] - ours[name].to_numpy()) <= tolerance)]:
                slips.setdefault(key, set()).add(f"{letter}{age:.0f}")
    assert slips == SLIPS[kind]


def test_the_slip_in_the_scan_stands_for_13773():
    table = decade("female", "1901-11")
    assert table["years_single_after"].value[0, 7] == pytest.approx(13_773, abs=1)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_tables_2_6_and_2_9_to_2_11(sex):
    gaps = {}
    for period, table in printed("derived", [1, 0, 2]).loc[sex].items():
        gross, net = decade(sex, period), decade(sex, period, "net")
        for (measure, at), value in table.dropna().items():
            if measure == "quartile":
                ours = float(net.quantile_age(at / 100))
            else:
                ours = gross[measure].value[0, at // 5]
                ours *= 100 if gross[measure].unit == "proportion" else 1
            gaps[measure, period, at] = abs(ours - value)
    assert max(gaps.values()) < 0.3
    assert sum(gap > 0.1 for gap in gaps.values()) == (1 if sex == "female" else 5)


def test_table_2_7_counts_those_who_die_single_as_marrying():
    men = decade("male", "1961-71", "net").to_frame()
    leaving = (men["marriages"] + men["deaths"]).sum() / 100_000
    assert 100 * leaving == pytest.approx(98.6, abs=0.05)
    marriages = 7062 + 19091 + 25816 + 16706 + 4409 + 1347 + 522 + 208  # Table 2.4.
    assert men["chance_of_marrying"][0] == pytest.approx(marriages / 100_000, abs=1e-4)


def test_table_2_8_is_the_years_lived_single_and_not_the_mean_age():
    gross, net = decade("male", "1901-11"), decade("male", "1901-11", "net")
    assert gross["expected_years_single"].value[0, 0] == pytest.approx(22.67, abs=0.01)
    assert 10 + net["expected_years_single"].value[0, 2] == pytest.approx(21.31, abs=0.01)
    marriages = [16190, 27540, 27336, 14982, 6091, 2113, 1094, 514]  # Table 2.2.
    mean = np.average(np.arange(12.5, 50, 5), weights=marriages)
    assert float(gross.mean_age()) == pytest.approx(mean, abs=0.005)


def test_years_single_follow_a_smooth_curve():
    gross = demography.nuptiality_table(smooth())["expected_years_single"].value[0, 0]
    assert gross == pytest.approx(quad(lambda a: 1 - coale_mcneil(a), 0, 50)[0], abs=1e-4)
    net = demography.nuptiality_table(smooth(), published.constant_mortality(0.02), ages=range(51))
    years = quad(lambda a: (1 - coale_mcneil(min(a, 50))) * np.exp(-0.02 * a), 0, 120)[0]
    assert net["expected_years_single"].value[0, 0] == pytest.approx(years, abs=0.005)


def test_a_table_starts_and_ends_where_its_data_do():
    assert (
        demography.nuptiality_table(from_values([0.9, 0.4, 0.1], 15)).to_frame()["age"][0]
        == "15-19"
    )
    women = demography.nuptiality_table(DECADES.sel(sex="female")).to_frame()
    assert women["age"].iloc[-1] == "40-44"
    assert women["expected_years_single"].notna().all()


def test_rising_proportions_are_refused_and_draws_that_rise_are_held_level():
    with pytest.raises(DataError, match=r"rises with age.*'age 25-29'.*graduate"):
        demography.nuptiality_table(from_values([0.9, 0.4, 0.1, 0.11, 0.02]))
    table = demography.nuptiality_table(from_values([0.9, 0.4, 0.1, 0.1, 0.1, 0.1], total=50))
    assert all(np.nanmin(column.draws) >= 0 for column in table.values())
    assert table["probability"].draws.max() <= 1


def test_a_table_in_which_everyone_marries_keeps_its_totals():
    life_table = datasets.india_life_table("1961-71", "female")
    table = demography.nuptiality_table(from_values([0.9, 0.4, 0, 0, 0]), life_table).to_frame()
    assert (table["marriages"] + table["deaths"]).sum() == pytest.approx(100_000)
    assert np.isfinite(table["expected_years_single"][0])


def test_a_life_table_that_stops_too_early_is_refused():
    short = LifeTable(pd.DataFrame({"age": [0, 40], "lx": [1, 0.8]}), age="age", survivors="lx")
    with pytest.raises(DataError, match="stops at age 40, but age 50 is needed"):
        demography.nuptiality_table(smooth(), short)


@pytest.mark.parametrize(
    ("ages", "probabilities", "message"),
    [
        (["10-14", "15-19"], [0.2, 40], "above 1"),
        (["10-14", "20-24"], [0.2, 0.4], "no probability.*15-19"),
        (["10-14", "10-14"], [0.2, 0.4], "by="),
        (["10-14", "15+"], [0.2, 0.4], "open"),
    ],
)
def test_bad_probabilities_are_refused(ages, probabilities, message):
    with pytest.raises(DataError, match=message):
        demography.from_probabilities(pd.DataFrame({"age": ages, "probability": probabilities}))
