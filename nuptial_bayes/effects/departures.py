"""The effects by which a `Flexible` curve, and each area's, departs from its base."""

import numpy as np
import pandas as pd

from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Scale
from nuptial_bayes.effects.hazard_bands import Anchor
from nuptial_bayes.effects.plan import (
    AREA_SHAPES,
    DRIFT_SHAPES,
    Areas,
    Plan,
    spread_of,
    vary_directions,
)
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.predictors import PredictorMap
from nuptial_bayes.models.curve import Directions
from nuptial_bayes.models.flexible import FLOOR, TAIL

SMOOTH = Scale("spread:smooth", "smooth_spread", 2.0)
ROUGH = Scale("spread:rough", "rough_spread", 1.0)
DRIFT = Scale("spread:smooth drift", "drift_spread", 1.0)
ROUGH_DRIFT = Scale("spread:rough drift", "rough_drift_spread", 0.6)
BY_COVARIATE = Scale("spread:covariates", "covariate_spread", 1.0)
_SMOOTH_SHAPES, _LOCAL_SHAPES = 8, 14
# The areas' principal axes: where each run ends, and whether the map has it.
_AXES = {"axis 1": (1, True), "axes 2-4": (4, True), "axes 5-14": (14, False)}
_MOST_AXES = 24  # The smallest areas alone have the rest.
MAP_TERMS = 200  # An area's own effect takes up the map's finer components.
_TAIL_SD = 0.1  # Of an area's tail. Estimated for India's women and men, it is 0.09 to 0.12.
# An area's own residual in one cohort, in its timing at the youngest ages and in its tail.
_COHORT_SD, _COHORT_TAIL_SD = 0.03, 0.06
UNSEEN_SD = 0.4  # Of the log hazard in one band, where no source dates its marriages.


class Departures:
    """The effects of a fit, in the two rounds by which the areas' are learnt.

    Areas differ mostly in timing, but just how is a matter of fact: India's districts keep their
    jump at 18 while all else moves. So a first fit gives each area many independent effects, and
    the second uses the principal axes of what it found.
    """

    def __init__(
        self,
        layout: Layout,
        anchors: list[Anchor],
        areas: Areas | None,
        kinds: pd.DataFrame,
        undated: np.ndarray,
        formulas: PredictorMap,
        hidden: np.ndarray,
    ) -> None:
        """There is an anchor for each group that is fitted apart. ``undated`` is for each area.

        ``hidden`` has orthonormal shapes (shapes, bands) that the data do not show, such as those
        within age groups. Many areas would otherwise each pull a little on these, to a false shape.
        """
        self.layout, self.anchors, self.areas = layout, anchors, areas
        self.kinds, self.undated, self.hidden = kinds, undated, hidden
        self.formulas, columns = formulas, formulas.covariates
        distinct = np.unique(columns, axis=1, return_index=True)[1]
        self.covariates = np.intersect1d(distinct, np.flatnonzero(np.ptp(columns, axis=0)))
        departure = layout.curve.departure
        assert departure is not None
        self.bands, self.directions = layout.positions(departure), layout.curve.directions()

    def _shared(self) -> Plan:
        plan = Plan(self.layout, self.areas, self.kinds)
        plan.share_trend(self.directions)
        own = np.vstack([self.layout.positions(p) for p in self.layout.curve.free if p != FLOOR])
        beyond = np.array([anchor.beyond(own) for anchor in self.anchors]) @ self.bands
        beyond = beyond - self.hidden.T @ self.hidden @ beyond
        smooth = self.anchors[0].smooth(_SMOOTH_SHAPES) @ beyond
        if len(self.anchors) == 1:
            smooth, beyond = smooth[0], beyond[0]
        plan.share(Basis(smooth), SMOOTH)
        plan.share(Basis(beyond), UNSEEN_SD if self.undated.all() else ROUGH)
        plan.share(Basis(self.hidden @ self.bands, informed=False), UNSEEN_SD)
        if plan.timeline:
            # Changes at one age say little of those ten years on, which so stay as last seen.
            local = self.anchors[0].smooth(_LOCAL_SHAPES, reach=0.15) @ self.bands
            plan.share(Basis(local, plan.trend[:, :DRIFT_SHAPES]), DRIFT)
        else:
            plan.share(Basis(smooth, plan.trend[:, :4]), DRIFT)
        plan.share(Basis(beyond, plan.trend[:, :2]), ROUGH_DRIFT)
        plan.share(Basis(smooth, covariates=self.covariates), BY_COVARIATE)
        return plan

    @property
    def learns(self) -> bool:
        """Whether there are two rounds. Age groups alone would teach axes of false shapes."""
        return bool(self.areas and self.areas.tables) and not self.undated.all()

    def only(self) -> Pooling:
        """For a fit in one round. Any areas have their own base, and are free in every band."""
        plan = self._shared()
        if self.areas is not None:
            names, loadings, parameters = self.directions  # The last is the floor's.
            vary_directions(plan, Directions(names[:-1], loadings[:-1], parameters[:-1]))
            plan.vary(Basis(self.bands), [UNSEEN_SD], larger=False)
        return plan.finish(MAP_TERMS)

    def first(self) -> Pooling:
        """With independent effects for the smallest areas alone."""
        plan = self._shared()
        shapes = self.anchors[0].of_areas() @ self.bands
        names, loadings, parameters = self.directions

        def vary(basis: Basis, *scales: Scale) -> None:
            plan.vary(basis, scales, larger=False)

        timing, shape = (Scale(name, "area_spread", 2.0) for name in ("timing", "shape"))
        vary(Basis(shapes[:6]), *[timing if i < 3 else shape for i in range(len(shapes[:6]))])
        vary(Basis(shapes[6:14]), shape)
        vary(Basis(shapes[:6], plan.trend[:, :3]), Scale("trend", "area_spread", 2.0))
        vary(Basis(loadings[:-1]), *map(spread_of, names[:-1], parameters))
        vary(Basis(loadings[:1], plan.trend[:, :2]), spread_of("base trend", parameters[0]))
        return plan.finish()

    def second(
        self, first: Pooling, covariance: np.ndarray, cohorts: list[Anchor], areas: np.ndarray
    ) -> tuple[Pooling, np.ndarray]:
        """With the axes of a covariance of the areas' ``first`` slots, and the map onto them.

        That fit also gives each of the ``cohorts`` an anchor, and the ``areas`` their hazards.
        """
        plan, kinds = self._shared(), np.arange(len(self.kinds))
        blocks = tuple(own.block(kinds, self.formulas) for own in first.bases[len(plan.bases) :])
        root = np.linalg.cholesky(covariance)
        loadings = PredictorMap(blocks, np.zeros(self.bands.shape[1])).jacobian()
        # On a time line all cohorts have the same axes, so that unseen ones have them too.
        loadings = (loadings.mean(axis=0, keepdims=True) if plan.timeline else loadings) @ root
        seen = (self.anchors[0].metric @ loadings).reshape(-1, len(root))
        turn = np.linalg.eigh(seen.T @ seen)[1][:, ::-1]
        axes, start = (loadings @ turn).swapaxes(1, 2), 0
        for name, (end, mapped) in _AXES.items():
            basis = Basis(axes[:, start:end])
            plan.vary(basis, [Scale(name, "area_spread", 2.0)], mapped=mapped * basis.size)
            start = min(end, len(root))
        tail = self.layout.positions(TAIL)
        plan.vary(Basis(self.layout.positions(FLOOR)), [spread_of("log_floor", FLOOR)])
        plan.vary(Basis(tail), [_TAIL_SD])
        if plan.timeline:
            _vary_trends(plan, axes[0])
        leverage = self.anchors[0].leverage(areas)
        early = _COHORT_SD * np.array([own.timing() for own in cohorts]) ** 2 @ self.bands
        # `finish` multiplies by the leverage again, so this residual's sd goes with its square.
        plan.vary_by_cohort(early + _COHORT_TAIL_SD * tail, leverage)
        finer = Scale("finer axes", "area_spread", 2.0)
        rank = np.linalg.matrix_rank(seen) if plan.timeline else _MOST_AXES
        plan.vary(Basis(axes[:, start : min(rank, _MOST_AXES)]), [finer], larger=False)
        if self.undated.any():
            unseen = np.where(self.undated, UNSEEN_SD, UNSEEN_SD / 1000) / leverage
            plan.vary(Basis(self.bands), [unseen], larger=False)
        return plan.finish(MAP_TERMS, leverage), (turn.T @ np.linalg.inv(root))[:start]


def _vary_trends(plan: Plan, axes: np.ndarray) -> None:
    """On a time line, give areas a trend in their first axis, and a smoother one in three more."""
    for name, own, shapes in (("axis 1", axes[:1], AREA_SHAPES), ("axes 2-4", axes[1:4], 2)):
        plan.vary(Basis(own, plan.trend[:, :shapes]), [Scale(f"{name} trend", "area_spread", 2.0)])
