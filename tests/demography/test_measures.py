import pandas as pd
import pytest

from nuptial_bayes import DataError, demography
from tests.demography.published import fives, india, smooth, states


def test_summary_and_frame_hold_every_measure():
    line = demography.logit_line(india("female"), "india_2").sel(year=[1901, 1971])
    summary, frame = line.summary(), line.to_frame()
    assert list(summary) == ["year", "measure", "age", "estimate", "se", "lower", "upper"]
    assert len(summary) == 2 * (3 + 2 * 7)
    assert list(frame) == ["year", "age", *line]
    assert list(frame.groupby("year")["beta"].first()) == list(line["beta"].value)
    with pytest.raises(KeyError, match=r"Choose from.*alpha"):
        line["alfa"]


def test_reprs():
    assert "with 95% intervals" in repr(demography.timing(smooth([20, 19, 21])))
    assert "100000" in repr(demography.nuptiality_table(smooth()))
    assert "Jammu &amp; Kashmir" in demography.timing(states("male"))._repr_html_()


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ([1, 2], "Series indexed by age group"),
        ({"15-19": 1, "25-29": 1}, "overlap or leave gaps"),
        ({"15-19": -1}, "negative"),
        (pd.Series([1, 1], ["15-19", "15-19"]), "twice"),
        (pd.DataFrame({"year": 1901, "age": fives(15, 25), "n": 1}), "no figure.*year=1911"),
        ({"15-19": 1, "20+": 1}, "open age group"),
    ],
)
def test_bad_figures_by_age_are_refused(standard, message):
    with pytest.raises(DataError, match=message):
        demography.standardised_marriage_rate(india("male"), standard)


@pytest.mark.parametrize("ages", [[20], [30, 20], ["15-19", "20-24"], 20, [-5, 5]])
def test_bad_ages_are_refused(ages):
    with pytest.raises(DataError, match="rising exact ages"):
        demography.marriage_rates(smooth(), ages=ages)
