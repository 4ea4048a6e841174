import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix

from nuptial_bayes import simulate
from nuptial_bayes.errors import DataError
from tests import chance


@pytest.fixture(scope="module")
def surveys():
    return simulate.nfhs()


def test_sizes_and_designs(surveys):
    assert (len(surveys.nfhs2), len(surveys.nfhs3)) == (90_265, 124_373)
    assert surveys.nfhs2["age_at_marriage"].notna().all()
    assert 0.2 < surveys.nfhs3["age_at_marriage"].isna().mean() < 0.3
    for women in surveys.nfhs2, surveys.nfhs3:
        assert (women["age"].min(), women["age"].max()) == (15, 49)
        assert not (women["age_at_marriage"] > women["age"]).any()
        assert (women["age_at_marriage"] == women["age"]).any()


@pytest.mark.parametrize(
    ("name", "percentages"),
    [
        ("cohort", [16, 28, 33, 23]),
        ("rural", [40, 60]),
        ("caste", [17, 13, 30, 40]),
        ("religion", [75, 13, 7, 2, 3]),
        ("education", [48, 28, 16, 8]),
    ],
)
def test_margins_follow_table_6(surveys, name, percentages):
    both = pd.concat([surveys.nfhs2, surveys.nfhs3])
    shares = both[name].value_counts(normalize=True).sort_index()
    # The simulator's own shares are within 2 points of the paper's.
    error = 2 + 100 * chance.share_error(shares, len(both), len(shares))
    assert (abs(100 * shares - percentages) < error).all()


def test_a_glm_on_person_years_recovers_the_truth(surveys):
    women = surveys.nfhs3.head(45_000)
    last = np.fmin(women["age_at_marriage"], women["age"] - 1).astype(int)
    years = women.loc[women.index.repeat(last - 11)]
    at = years.groupby(level=0).cumcount() + 12
    years = years.assign(
        band=np.digitize(at, surveys.breaks),
        married=at == years["age_at_marriage"],
        education=np.minimum(years["education"], np.select([at < 15, at < 18], [1, 2], 3)),
    )
    keys = ["band", "cohort", "rural", "caste", "religion", "education"]
    cells = years.groupby(keys, observed=True)["married"].agg(["sum", "size"]).reset_index()
    covariates = model_matrix(surveys.formula, cells).drop(columns="Intercept")
    design = np.c_[pd.get_dummies(cells["band"]).to_numpy(float), covariates]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    fit = sm.GLM(np.c_[cells["sum"], cells["size"] - cells["sum"]], design, family).fit()
    assert list(surveys.truth.index[17:]) == list(covariates)
    assert np.abs((fit.params - surveys.truth) / fit.bse).max() < chance.sds(31)


def test_the_seed_and_scale():
    small = simulate.nfhs(1, scale=0.01)
    assert (len(small.nfhs2), len(small.nfhs3)) == (903, 1_244)
    assert small.nfhs2.equals(simulate.nfhs(1, scale=0.01).nfhs2)
    assert not small.nfhs2.equals(simulate.nfhs(2, scale=0.01).nfhs2)
    with pytest.raises(DataError, match="scale must be"):
        simulate.nfhs(scale=0)
