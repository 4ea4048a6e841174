"""The effects by which areas differ under a hazard model."""

import numpy as np

from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Scale
from nuptial_bayes.effects.hazard_bands import Anchor
from nuptial_bayes.effects.plan import AREA_SHAPES, DRIFT_SHAPES, Areas, Plan, vary_directions
from nuptial_bayes.effects.pooling import Pooling

# An area's own residuals in each cohort: at all young ages, and in the first band alone. The more
# a change of timing moves a log hazard, the less linear it is. So the first has the cube of that.
_COHORT_SD, _FIRST_BAND_SD = 0.05, 0.6


def hazard_effects(
    layout: Layout,
    areas: Areas,
    cohorts: np.ndarray | None = None,
    by_area: np.ndarray | None = None,
) -> Pooling:
    """Given each cohort's and area's predictors in a first fit, areas also differ in timing.

    A year's delay cuts the hazard of childhood many times more than that of 20, and the more so
    the later a cohort marries. No fixed level, tilt and bend can follow that.
    """
    plan, directions = Plan(layout, areas, areas.cohorts), layout.curve.directions()
    edges = np.unique(list(layout.curve.bands.values()))
    bands = np.eye(len(edges) - 1)[:, layout.curve.predictors(layout.curve.parameters[0])[0]]
    plan.share_trend(directions)
    shapes = bands - bands.mean(axis=0)  # The level is left to the trend, or to the formula.
    drifts = plan.trend[:, : DRIFT_SHAPES if plan.timeline else 4]
    plan.share(Basis(shapes, drifts), Scale("spread:drift", "drift_spread", 1.0))
    if cohorts is None or by_area is None:
        vary_directions(plan, directions)
        return plan.finish()
    mean = np.linalg.pinv(bands)
    anchors = [Anchor(edges, np.exp(eta @ mean), np.empty(0)) for eta in cohorts]
    shift, stretch = (
        np.array([anchor.timing(power) for anchor in anchors])[:, None] @ bands for power in (0, 1)
    )
    plan.vary(Basis(shift), [Scale("timing", "timing_spread", 1.0)], mapped=1)
    vary_directions(plan, directions)
    plan.vary(Basis(stretch), [Scale("stretch", "timing_spread", 1.0)])
    trends = plan.trend[:, : AREA_SHAPES if plan.timeline else 2]
    plan.vary(Basis(shift, trends), [Scale("timing trend", "timing_spread", 1.0)])
    usual = Anchor(edges, np.exp(cohorts.mean(axis=0) @ mean), np.empty(0))
    leverage = usual.leverage(np.exp(by_area @ mean))
    plan.vary_by_cohort(shift[:, 0] ** 3, _COHORT_SD * leverage**3)
    plan.vary_by_cohort(shift[:, 0] * bands[0], _FIRST_BAND_SD)
    return plan.finish(leverage=leverage)
