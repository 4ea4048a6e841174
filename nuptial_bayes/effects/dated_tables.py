"""The effects of a `Flexible` curve for many areas in time, when all its data are tables.

Tables show only a few shapes. Any other changes only how far an area's effects move its counts, so
at the joint mode hundreds of areas would pull it to a false value. Here every effect that the
likelihood sees is therefore linear in the log hazards, and lies among shapes that the tables show.
"""

import numpy as np
from scipy.linalg import null_space, orth

from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.departures import BY_COVARIATE, SMOOTH, UNSEEN_SD
from nuptial_bayes.effects.effect import Basis, Scale
from nuptial_bayes.effects.hazard_bands import Anchor
from nuptial_bayes.effects.plan import COARSE_SHAPES, Areas, Plan
from nuptial_bayes.effects.pooling import Pooling

_MAP_TERMS = 200


def dated_table_effects(
    layout: Layout,
    areas: Areas,
    anchor: Anchor,
    covariates: np.ndarray,
    hidden: np.ndarray,
    unfitted: np.ndarray,
) -> Pooling:
    """``hidden`` shapes change no data. The ``unfitted`` are those, and any that offsets mimic."""
    assert layout.curve.departure is not None
    bands, plan = layout.positions(layout.curve.departure), Plan(layout, areas, areas.cohorts)
    shapes = anchor.of_areas(within=null_space(unfitted).T)
    weighted = anchor.marrying * shapes[0]
    axes = shapes @ bands
    plan.timing = axes[0] * (weighted @ anchor.slopes @ plan.timing) / (weighted @ shapes[0])
    plan.share_offsets()
    shown = orth(shapes.T).T @ bands
    plan.share(Basis(shown), SMOOTH)
    plan.share(Basis(shown, covariates=covariates), BY_COVARIATE)
    plan.share(Basis(hidden @ bands, informed=False), UNSEEN_SD)
    plan.share(
        Basis(axes[:1], plan.trend[:, :6]), Scale("spread:axis 1 trend", "trend_spread", 1.0)
    )
    plan.share(
        Basis(axes[1:4], plan.trend[:, :2]), Scale("spread:axes 2-4 trend", "trend_spread", 1.0)
    )

    def vary(name: str, basis: Basis, **options: int) -> None:
        plan.vary(basis, [Scale(name, "area_spread", 2.0)], **options)

    vary("axis 1", Basis(axes[:1]), mapped=1)
    vary("axes 2-4", Basis(axes[1:4]), mapped=3)
    vary("axis 1 trend", Basis(axes[:1], plan.trend[:, :COARSE_SHAPES]))
    vary("axes 2-4 trend", Basis(axes[1:4], plan.trend[:, :1]))
    vary("finer axes", Basis(axes[4:]))
    plan.vary(Basis(hidden @ bands, informed=False), [UNSEEN_SD], larger=False)
    return plan.finish(_MAP_TERMS)
