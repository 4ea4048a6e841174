"""Describing surveys and censuses, and refusing what cannot be one."""

import numpy as np
import pandas as pd
import pytest

import nuptial_bayes as nb
from tests import oracle

WOMEN = pd.DataFrame({"age": [30, 22, 41], "afm": [19, np.nan, 25], "w": 1.0}, index=[7, 8, 9])
TABLE = pd.DataFrame({"age": ["15-19", "20-24", "25-29"], "single": [80, 30, 9], "total": 100})


def survey(table=WOMEN, **options):
    return nb.Survey(table, **{"age": "age", "age_at_marriage": "afm", "sample": "all"} | options)


def census(table=TABLE, **options):
    return nb.Census(table, **{"age": "age", "single": "single", "total": "total"} | options)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"afm": [19, 88, 25]},
            {},
            r"'afm' has a marriage after the interview.*index 8; values 88",
        ),
        ({"age": [30, -1, 41]}, {}, r"'age' has a negative value in 1 row \(index 8"),
        ({"afm": [-3, np.nan, -2]}, {}, r"'afm' has a negative value in 2 rows \(index 7, 9"),
        ({"w": [1, 1, -1]}, {"weight": "w"}, r"'w' has a negative value.*index 9"),
        ({"w": [1, np.nan, 1]}, {"weight": "w"}, r"'w' has no value.*index 8"),
        ({"w": 0}, {"weight": "w"}, "every weight"),
        ({}, {"sample": "ever_married"}, r"'afm' has a never-married person.*index 8"),
        ({"age": [30, np.nan, 41]}, {}, r"'age' has no value.*index 8"),
        ({"age": [30, "x", 41]}, {}, r"not a number.*index 8; values 'x'"),
        ({"afm": [19.5, np.nan, 25]}, {}, "ages='exact'"),
        ({"age": [360, 264, 492]}, {}, "from_dates"),
        ({}, {"age": "agee"}, "'agee' is not in the table. Did you mean 'age'"),
        ({}, {"sample": "women"}, "'all', 'ever_married'"),
        ({"m": [0, 0, 1]}, {"ever_married": "m"}, "contradicts.*index 7"),
    ],
)
def test_bad_surveys(changes, options, message):
    with pytest.raises(nb.DataError, match=message):
        survey(WOMEN.assign(**changes), **options)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"single": [80, 130, 9]}, {}, r"'single' has more single than the total.*index 1"),
        ({"age": ["15-19", "18-24", "25-29"]}, {}, "'age'.*overlap"),
        ({"age": ["15-19", "15-19", "25-29"]}, {}, r"same group twice.*index 0, 1"),
        ({"single": 0, "total": 0}, {}, "no usable rows"),
        ({}, {"ages": (40, 50)}, "no usable rows"),
        ({}, {"total": None}, "either single= and total="),
        ({}, {"single": None, "proportion_single": "single"}, "Divide percentages"),
    ],
)
def test_bad_censuses(changes, options, message):
    with pytest.raises(nb.DataError, match=message):
        census(TABLE.assign(**changes), **options)


@pytest.mark.parametrize("make", [survey, census])
def test_an_empty_table_or_a_path_is_refused(make):
    with pytest.raises(nb.DataError, match="no usable rows"):
        make(WOMEN.iloc[:0])
    with pytest.raises(nb.DataError, match="read_table"):
        make("women.csv")


def test_the_sample_has_no_default():
    with pytest.raises(TypeError, match="sample"):
        nb.Survey(WOMEN, age="age", age_at_marriage="afm")


@pytest.mark.parametrize("dtype", ["int64", "Int64", "str", "category"])
def test_codes_are_found_in_any_type_of_column(dtype):
    table = WOMEN.assign(afm=pd.Series([98, 88, 25], WOMEN.index).astype(dtype))
    found = survey(table, never_married=88, unknown=[97, 98])
    np.testing.assert_array_equal(found.age_at_marriage, [np.nan, np.nan, 25])
    assert found.ever_married.tolist() == [True, False, True]


def test_later_edits_to_the_table_change_nothing():
    table = WOMEN.copy()
    found = survey(table)
    table.loc[7, ["age", "w"]] = 99
    assert (found.age[0], found.data.loc[7, "w"]) == (30, 1)


DATES = pd.DataFrame(
    {"born": ["1980-03-15"] * 3, "seen": "2010-03-14", "wed": ["1998-03-14", "1998-03-15", None]}
)


def from_dates(table, **options):
    return nb.Survey.from_dates(
        table, birth="born", interview="seen", marriage="wed", sample="all", **options
    )


@pytest.mark.parametrize("table", [DATES, DATES.apply(pd.to_datetime)], ids=["text", "dates"])
def test_years_are_completed_on_birthdays(table):
    assert from_dates(table).age.tolist() == [29] * 3
    np.testing.assert_array_equal(from_dates(table).age_at_marriage, [17, 18, np.nan])
    exact = from_dates(table, ages="exact").age_at_marriage
    np.testing.assert_allclose(exact, [18 - 1 / 365, 18, np.nan], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wed": "2011-01-01"}, "'wed' has a marriage after the interview"),
        ({"wed": "01/02/1999"}, "year-month-day"),
        ({"born": 963}, "mix dates with numbers"),
        ({"born": 1980, "seen": 2010, "wed": 1999}, "seem to hold years"),
    ],
)
def test_bad_dates(changes, message):
    with pytest.raises(nb.DataError, match=message):
        from_dates(DATES.assign(**changes))


def test_every_row_is_accounted_for():
    women = oracle.draw_women(np.random.default_rng(0), 3000).assign(x=1.0).dropna()
    women.iloc[:5, 2], women.iloc[5:8, 1] = np.nan, 6
    women["x"] *= women["age"] % 2
    model = nb.PiecewiseHazard("x", breaks=[12, 18, 30])
    women.iloc[8, 1] = np.nan
    sources = [
        survey(women, name="new"),
        survey(women.dropna(subset="afm"), sample="ever_married", name="old"),
    ]
    with pytest.raises(nb.DataError, match=r"'x' has no value in 5 rows.*missing='drop'"):
        nb.fit(model, sources)
    rows, kept = nb.fit(model, sources, missing="drop").diagnostics.rows, women.dropna()
    aside = rows[rows.index.str.startswith("set aside")]
    assert (aside.sum() + rows.loc["used"] == [len(women), len(women) - 1]).all()
    assert aside.loc["set aside: missing covariate"].tolist() == [5, 5]
    late, current = (kept["afm"] >= 30).sum(), len(kept.query("afm == age and afm < 30"))
    assert aside.loc["set aside: married after the last age"].tolist() == [0, late]
    assert aside.loc["set aside: married at current age"].tolist() == [0, current]
    assert rows.loc["of those used: married before 12, pooled", "new"] == (kept["afm"] < 12).sum()


def test_counts_are_summed_over_columns_that_the_fit_does_not_use():
    whole = pd.DataFrame({"age": range(15, 40), "total": 1000})
    whole["single"] = np.random.default_rng(1).binomial(
        1000, 1 - oracle.coale_mcneil(whole["age"] + 0.5, 21, 5, 0.9)
    )
    rural = whole.assign(area="rural", total=300, single=(0.3 * whole["single"]).round() - 3)
    urban = whole.assign(area="urban", total=700, single=whole["single"] - rural["single"])
    a, b = (
        nb.fit(nb.CoaleMcNeil(), census(t)).summary() for t in (whole, pd.concat([urban, rural]))
    )
    pd.testing.assert_frame_equal(a, b, rtol=1e-6)


def test_a_proportion_without_a_logit_is_named():
    table = TABLE.assign(p=[0.8, 0.3, 0])
    with pytest.raises(nb.DataError, match=r"'p' has a proportion of exactly 0 or 1.*index 2"):
        nb.fit(nb.CoaleMcNeil(), nb.Census(table, age="age", proportion_single="p"))
