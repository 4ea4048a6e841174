from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from nuptial_bayes import DataError, datasets, demography
from nuptial_bayes.results.estimate import Estimate
from tests.demography.published import exact, printed, schedule_of, states


def test_the_states_fall_into_malakers_four_groups():
    table = demography.group_areas(exact(printed("state_indices")["mean_female"]))
    groups = table.groupby("group")["state"].agg(set)
    assert groups[1] == {"Madhya Pradesh", "Bihar", "Rajasthan", "Uttar Pradesh"}
    assert groups[3] == {"Gujarat", "Punjab", "Madras", "Assam"}
    assert groups[4] == {"Kerala"}


def test_groups_are_the_best_of_all_splits():
    values = np.sort(np.random.default_rng(0).normal(size=12))
    table = demography.group_areas(exact(pd.Series(values[::-1]).rename_axis("area")), 4)
    ours = (table["estimate"] - table.groupby("group")["estimate"].transform("mean")).pow(2).sum()
    splits = (np.split(values, cuts) for cuts in combinations(range(1, 12), 3))
    assert ours == pytest.approx(min(sum(p.var() * len(p) for p in parts) for parts in splits))


def test_an_uncertain_area_is_in_its_group_with_a_probability():
    sample = np.array([[0, 0, 10, 10], [0, 6, 10, 10], [0, 4, 10, 10]])
    table = demography.group_areas(Estimate(sample, pd.DataFrame({"area": range(4)}), "age"), 2)
    assert list(table["probability"]) == [1, 0.5, 1, 1]


def test_trends_agree_with_scipy():
    smam = schedule_of(datasets.india_censuses(), ["year", "sex"]).smam()
    for row in demography.trend_test(smam).to_frame().itertuples():
        test = stats.kendalltau(range(8), smam.sel(sex=row.sex).value, alternative="greater")
        assert (row.tau, row.s, row.p_rising) == pytest.approx((test[0], 28 * test[0], test[1]))


@pytest.mark.parametrize(
    ("ranks", "s", "tau", "p"),
    [([4, 0, 1, 2, 3, 5, 6, 7], 20, 0.714, 0.007), ([7, 0, 1, 2, 3, 4, 5, 6], 14, 0.5, 0.054)],
)
def test_scores_of_table_4_2(ranks, s, tau, p):
    series = pd.Series(ranks, pd.Index(range(1891, 1971, 10), name="year"))
    table = demography.trend_test(exact(series)).to_frame()
    assert_allclose(table[["s", "tau", "p_rising"]], [[s, tau, p]], atol=5e-4)


def test_a_trend_follows_the_categories_and_each_draw():
    labels = pd.DataFrame({"cohort": pd.Categorical(["b", "a", "c"], ["c", "b", "a"])})
    trend = demography.trend_test(Estimate([[2, 3, 1], [2, 1, 3]], labels, "age"), along="cohort")
    assert (float(trend["tau"]), trend["tau"].draws.item()) == (1, -1)


def test_the_variance_split_agrees_with_scipy_in_each_draw():
    rng = np.random.default_rng(1)
    labels = pd.DataFrame({"sex": np.repeat(["f", "m"], 20), "state": rng.integers(4, size=40)})
    sample = rng.normal(size=(2, 40)) + labels["state"].to_numpy()
    split = demography.variance_split(Estimate(sample, labels, "age"), by="sex").sel(sex="m")
    state = labels["state"].to_numpy()[20:]
    point, draw = (stats.f_oneway(*(row[state == i] for i in range(4))) for row in sample[:, 20:])
    row = split.to_frame().iloc[0]
    assert (row["f_ratio"], row["p_value"]) == pytest.approx(point)
    assert split["f_ratio"].draws.item() == pytest.approx(draw.statistic)
    assert row["between"] + row["within"] == pytest.approx(20 * sample[0, 20:].var())
    assert row["share_between"] == pytest.approx(3 * point[0] / (3 * point[0] + 16))


def test_the_two_way_analysis_agrees_with_statsmodels_in_each_draw():
    levels = {"sex": ["f", "m"], "state": list("abcde"), "year": [1901, 1911, 1931]}
    labels = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    labels = labels.sample(frac=1, random_state=0, ignore_index=True)
    sample = np.random.default_rng(2).normal(size=(2, 30)) + labels["year"].to_numpy() / 20
    found = demography.two_way_variance(Estimate(sample, labels, "age")).sel(sex="m")
    point, draw = (
        anova_lm(ols("age ~ C(state) + C(year)", labels.assign(age=row).query("sex == 'm'")).fit())
        for row in sample
    )
    row = found.to_frame().iloc[0]
    assert row[["areas", "periods", "error"]].tolist() == pytest.approx(point["sum_sq"].tolist())
    assert row[["p_areas", "p_periods"]].tolist() == pytest.approx(point["PR(>F)"].tolist()[:2])
    ratios = [found[name].draws.item() for name in ("f_areas", "f_periods")]
    assert ratios == pytest.approx(draw["F"].tolist()[:2])
    with pytest.raises(DataError, match="one value for each of two or more"):
        demography.two_way_variance(Estimate(sample[:, 1:], labels[1:], "age"))


def test_a_table_with_the_mens_sums_of_squares_has_the_f_ratios_of_table_4_1():
    state, period = np.arange(13) - 6, np.arange(8) - 3.5
    parts = [np.outer(state, np.ones(8)), np.outer(np.ones(13), period), np.outer(state, period)]
    sums = 654.70, 43.15, 85.93
    ages = 20 + sum(x * np.sqrt(own / (x**2).sum()) for x, own in zip(parts, sums, strict=True))
    table = pd.DataFrame(ages).rename_axis(index="state", columns="year").stack()
    found = demography.two_way_variance(exact(table))
    assert [float(found["f_areas"]), float(found["f_periods"])] == pytest.approx([53.5, 6.0], 0.01)


def test_unusable_measures_are_refused():
    smam = states("male").smam()
    with pytest.raises(DataError, match="smaller areas"):
        demography.variance_split(smam)
    with pytest.raises(DataError, match="one value for each group"):
        demography.group_areas(states("male").married_by([18, 20]))
    with pytest.raises(DataError, match="from 1 to 15"):
        demography.group_areas(smam, 20)
    with pytest.raises(DataError, match="unknown for 'year=1'"):
        demography.trend_test(exact(pd.Series([1, np.nan, 2]).rename_axis("year")))
