"""Every word for a sex, and both names of an argument, work wherever one does."""

import numpy as np
import pandas as pd
import pytest

import nuptial_bayes as nb
from nuptial_bayes.cli.words import condition
from tests import oracle

TABLE = nb.datasets.india_censuses().query("year == 1971").drop(columns="year")
WORDS = [("female", "male"), ("F", "M"), ("women", "men")]


def census(words=WORDS[0], table=TABLE, **options):
    table = table.replace({"sex": dict(zip(WORDS[0], words, strict=True))})
    options = options or {"age_range": (15, 50)}
    return nb.Census(table, age="age", proportion_single="proportion_single", **options)


@pytest.mark.parametrize("asked", WORDS, ids=str)
@pytest.mark.parametrize("stored", WORDS, ids=str)
def test_any_word_for_a_sex_finds_any_other(stored, asked):
    source, (women, men) = census(stored), asked
    expected = TABLE.query("age == '15-19'").set_index("sex")["proportion_single"]
    seen = nb.observed(source, by="sex")
    assert float(seen.sel(sex=women).single("15-19")) == expected["female"]
    assert float(seen.single("15-19").sel(sex=[men])) == expected["male"]
    assert set(source.query(f"sex == '{women}' and age != 'F'").data["sex"]) == {stored[0]}
    assert set(source.query(f"sex not in ['{women}']").data["sex"]) == {stored[1]}
    assert set(source.data["sex"][condition(f"sex={men}").rows(source.data)]) == {stored[1]}
    mixed = seen.aggregate(weights={women: 3, men: 1}).single("15-19")
    assert float(mixed) == pytest.approx(0.75 * expected["female"] + 0.25 * expected["male"])
    gap = seen.single("15-19") - nb.observed(census(asked), by="sex").single("15-19")
    assert gap.value.tolist() == [0, 0]
    table = nb.datasets.india_life_table("1961-71", men).to_frame()
    pd.testing.assert_frame_equal(table, nb.datasets.india_life_table("1961-71", "male").to_frame())


def test_sources_with_different_words_share_their_groups():
    model = nb.LogitRelational("india_2")
    fit = nb.fit(model, [census(WORDS[1]), census(WORDS[2])], by="sex")
    assert fit.diagnostics.groups["sex"].tolist() == ["F", "M"]
    alone = nb.fit(model, census().query("sex == 'men'")).schedule().married_by(20)
    assert float(fit.schedule({"sex": "male"}).married_by(20)) == pytest.approx(float(alone))


def test_a_column_that_is_not_of_sexes_is_left_alone():
    seen = nb.observed(census(("M", "S")), by="sex")
    with pytest.raises(nb.DataError, match="no level 'men'"):
        seen.sel(sex="men")


def test_both_names_of_an_argument_agree():
    seen = nb.observed(census(ages=(15, 40)), by="sex")
    assert seen.last_age == nb.observed(census(age_range=(15, 40)), by="sex").last_age == 40
    for measure in (seen.married_by, seen.single, seen.hazard):
        assert (
            measure(age=18).value.tolist()
            == measure(ages=18).value.tolist()
            == measure(18).value.tolist()
        )
    old, new = (
        nb.demography.marriage_rates(seen, **{name: [15, 20, 30]}) for name in ("ages", "breaks")
    )
    assert old.value.shape == (2, 2)
    np.testing.assert_array_equal(old.value, new.value)
    women = oracle.draw_women(np.random.default_rng(0), 50, exact=True)
    assert (
        oracle.survey(women, age_type="exact").ages == oracle.survey(women, ages="exact").age_type
    )
    with pytest.raises(nb.DataError, match="two names for one argument"):
        seen.married_by(ages=18, age=20)


def test_a_pair_of_ages_is_not_silently_taken_for_a_range():
    seen = nb.observed(census(), by="sex")
    women, men = seen.sel(sex="F"), seen.sel(sex="M")
    assert nb.compare(women, men, age_range=(15, 50)).curve()["age"].tolist() == list(range(15, 51))
    with pytest.warns(UserWarning, match=r"those two ages only.*age_range=\(15, 50\)"):
        assert len(nb.compare(women, men, ages=(15, 50)).curve()) == 2
