import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nuptial_bayes import plots
from nuptial_bayes.errors import DataError, FitError
from nuptial_bayes.observed.schedules import observed
from nuptial_bayes.results.comparison import compare
from nuptial_bayes.sources.census.source import Census
from tests.plots.drawn import legend, lines
from tests.results.known_curves import EVER, TRUTH, people, shifted, survey


def test_the_curve_is_dashed_past_its_data_and_the_band_is_its_interval():
    schedule = shifted(oldest_age=np.array([24.0]))
    _, given = plt.subplots()
    ax = plots.schedule(schedule, ax=given, prob=0.8)
    (solid,), (dashed,) = lines(ax, "-"), lines(ax, "--")
    assert ax is given
    assert solid[-1, 0] == dashed[0, 0] == 24
    assert_allclose(solid[:, 1], 100 * EVER * TRUTH.cdf(solid[:, 0]))
    band = ax.collections[0].get_paths()[0].vertices
    limits = schedule.married_by(20).summary(0.8).loc[0, ["lower", "upper"]].astype(float)
    assert_allclose(np.sort(band[band[:, 0] == 20, 1]), 100 * limits)
    assert legend(ax) == ["80% interval", "Extrapolated"]


@pytest.mark.parametrize("sample", ["all", "ever_married"])
def test_observed_points_fall_on_their_own_groups_curve(sample):
    parts = [people(40_000, 0, shift=shift, ages=(15, 27)) for shift in (3, 0)]
    table = pd.concat(parts, keys=["b", "a"], names=["area"]).reset_index(level=0)
    data = survey(table if sample == "all" else table.dropna(), sample)
    ax = plots.schedule(shifted([0, 3], draws=5), data)
    for shift, points in zip((0, 3), lines(ax, "None"), strict=True):
        assert points[-1, 0] == 26
        # A point has an sd of at most 0.45.
        assert_allclose(points[:, 1], 100 * EVER * TRUTH.cdf(points[:, 0] - shift), atol=2)
    assert ("Observed, scaled to the curve" in legend(ax)) == (sample == "ever_married")


def test_a_census_is_drawn_at_its_own_age_groups():
    table = pd.DataFrame({"age": ["15-19", "20-24", "25-29"], "p": [0.7, 0.3, 0.15]})
    ax = plots.schedule(shifted(draws=5), Census(table, age="age", proportion_single="p"))
    assert_allclose(lines(ax, "None")[0], [[17.5, 30], [22.5, 70], [27.5, 85]])


def test_an_unknown_level_puts_every_curve_among_the_married():
    wives = observed(survey(people(2000).dropna(), "ever_married"), draws=20)
    ax = plots.schedule({"wives": wives, "model": shifted(draws=5)})
    assert "of those who marry" in ax.get_ylabel()
    assert_allclose([line[:, 1].max() for line in lines(ax, "-")], 100, atol=0.1)
    with pytest.raises(FitError, match="ever-married"):
        plots.hazard(wives)


def test_labels_are_not_mathematics_and_overlays_change_colour():
    ax = plots.schedule(shifted([0, 1], draws=0, labels={"area": [r"$\nonsense{$", "_low"]}))
    plots.schedule({"third": shifted([2], draws=0)}, ax=ax)
    ax.figure.canvas.draw()  # Mathtext would refuse the first label.
    assert [name.strip() for name in legend(ax)[1:]] == ["_low", "third"]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_a_crowd_of_curves_has_no_bands():
    ax = plots.schedule(shifted(range(12), draws=5, labels={"district": range(12)}))
    assert (len(lines(ax, "-")), len(ax.collections), legend(ax)) == (12, 0, ["12 groups"])


@pytest.mark.parametrize("model_free", [False, True])
def test_hazards_are_the_true_rates(model_free):
    schedule = observed(survey(people(500_000)), draws=5) if model_free else shifted(draws=5)
    ages, rates = lines(plots.hazard(schedule, ages=(12, 28)), "-")[0].T
    ages = ages[::2].repeat(2) + 0.5 if model_free else ages
    # The observed rates have sds of up to 0.0018.
    assert_allclose(rates, EVER * TRUTH.pdf(ages) / (1 - EVER * TRUTH.cdf(ages)), atol=0.008)


def test_the_difference_marks_the_ages_that_differ():
    schedule = shifted([0, 1])
    comparison = compare(schedule.sel(area="a"), schedule.sel(area="b"))
    ax, curve = plots.difference(comparison), comparison.curve()
    assert_allclose(lines(ax, "-")[0][:, 1], 100 * curve.estimate)
    assert list(lines(ax, "None")[0][:, 0]) == list(curve.age[curve.differs]) != []
    assert ax.get_title(loc="left") == "A minus b"


def test_data_that_do_not_match_the_groups_are_refused():
    with pytest.raises(DataError, match="same labels"):
        plots.schedule(shifted([0, 1]), survey(people(50)))
    with pytest.raises(DataError, match="No observed group"):
        plots.schedule(shifted([0, 1]), survey(people(50).assign(area="z")))
    with pytest.raises(DataError, match="first and last age"):
        plots.schedule(shifted(), ages=(40, 20))
