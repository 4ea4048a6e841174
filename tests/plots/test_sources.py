import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes import datasets, plots
from nuptial_bayes.errors import DataError
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.sources.census.source import Census
from tests.plots.drawn import legend, lines
from tests.results.known_curves import people, survey

CENSUSES = Census(
    datasets.india_censuses(source="guha_roy"), age="age", proportion_single="proportion_single"
)


def test_the_lexis_diagram_covers_what_respondents_recall():
    wives = survey(people(2000).dropna(), "ever_married", name="old")
    ax = plots.lexis([wives, CENSUSES.query("year > 1955")], [1999, "year"])
    assert ax.patches[0].get_xy()[:4].tolist() == [[1959, 10], [1994, 10], [1999, 15], [1999, 50]]
    assert [line[0, 0] for line in lines(ax, "-")[:3]] == [1999, 1961, 1971]
    assert legend(ax)[:2] == ["old (ever married)", "census"]
    with pytest.raises(DataError, match="a year for each"):
        plots.lexis([wives, wives], 1999)


def test_the_lexis_diagram_takes_the_sources_own_years():
    dated, undated = survey(people(200), year=2005.25), survey(people(200), name="old")
    assert lines(plots.lexis(dated), "-")[0][0, 0] == 2005.25
    ax = plots.lexis([dated, dated, undated], [None, 2010, 1999])
    assert [line[0, 0] for line in lines(ax, "-")[:3]] == [2005.25, 2010, 1999]
    with pytest.raises(DataError, match="'old' has no year"):
        plots.lexis([dated, undated])


def test_the_logit_line_is_guha_roys_for_1971():
    ax = plots.logit_logit(CENSUSES.query("year == 1971"), "india_2")
    assert len(lines(ax, "None")[0]) == 7
    assert_allclose(np.polyfit(*lines(ax, "-")[0].T, 1), [1.3293, 0.3672], atol=1e-4)


def test_fitted_lines_are_matched_to_groups_by_label():
    schedule = observed(CENSUSES.query("year > 1955"), "year")
    backwards = schedule.take(np.array([1, 0]))
    ax = plots.logit_logit(schedule, "india_2", fit=backwards)
    assert_allclose(lines(ax, "-"), lines(ax, "None"))
    with pytest.raises(DataError, match="above 1"):
        plots.logit_logit(schedule, pd.Series({"15-19": 40, "20-24": 10}))
