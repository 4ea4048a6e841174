"""The effects of a `Flexible` curve for many areas in time, when all its data are tables.

Tables show only a few shapes. Any other changes only how far an area's effects move its counts, so
at the joint mode hundreds of areas would pull it to a false value. Here every effect that the
likelihood sees is therefore linear in the log hazards, and lies among shapes that the tables show.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space, orth

from nuptial_bayes.effects.departures import BY_COVARIATE, MAP_TERMS, SMOOTH, UNSEEN_SD, Departures
from nuptial_bayes.effects.effect import Basis, Scale
from nuptial_bayes.effects.hazard_bands import unseen_shapes
from nuptial_bayes.effects.plan import COARSE_SHAPES, Plan
from nuptial_bayes.effects.pooling import Pooling

_SHARED_SHAPES = 6, 2  # Of everyone's trend: in timing, and in the next axes.


def dated_table_effects(
    departures: Departures, information: Mapping[str, np.ndarray], epsilon: float
) -> Pooling:
    """From each source's information on the bands. The table that shows most sets the axes."""
    areas, (anchor,), bands = departures.areas, departures.anchors, departures.bands
    plan, hidden = Plan(departures.layout, areas, departures.kinds), departures.hidden
    beyond = min((unseen_shapes(own, epsilon) for own in information.values()), key=len)
    shapes = anchor.of_areas(within=null_space(beyond).T)
    # What only other sources show, such as the share by 18 beside age groups, only they may move.
    more = np.linalg.svd(beyond - beyond @ hidden.T @ hidden)[2][
        : max(len(beyond) - len(hidden), 0)
    ]
    seeing = (name for name, own in information.items() if np.trace(more @ own @ more.T) > 0.01)
    of_others = Basis(more @ bands, sources=(None, *seeing))
    weighted = anchor.marrying * shapes[0]
    axes = shapes @ bands
    plan.timing = axes[0] * (weighted @ anchor.slopes @ plan.timing) / (weighted @ shapes[0])
    plan.share_offsets()
    shown = orth(shapes.T).T @ bands
    plan.share(Basis(shown), SMOOTH)
    plan.share(Basis(shown, covariates=departures.covariates), BY_COVARIATE)
    if len(more) > len(plan.areas.offsets if plan.areas else ()):  # Or offsets would stand in.
        plan.share(of_others, UNSEEN_SD)
    plan.share(Basis(hidden @ bands, informed=False), UNSEEN_SD)
    leading = {"axis 1": axes[:1], "axes 2-4": axes[1:4]}
    for (name, own), count in zip(leading.items(), _SHARED_SHAPES, strict=True):
        scale = Scale(f"spread:{name} trend", "trend_spread", 1.0)
        plan.share(Basis(own, plan.trend[:, :count]), scale)

    def vary(name: str, basis: Basis, mapped: int = 0) -> None:
        plan.vary(basis, [Scale(name, "area_spread", 2.0)], mapped=mapped)

    vary("axis 1", Basis(axes[:1]), mapped=1)
    vary("axes 2-4", Basis(axes[1:4]), mapped=3)
    vary("axis 1 trend", Basis(axes[:1], plan.trend[:, :COARSE_SHAPES]))
    vary("axes 2-4 trend", Basis(axes[1:4], plan.trend[:, :1]))
    vary("finer axes", Basis(axes[4:]))
    vary("within groups", of_others)
    plan.vary(Basis(hidden @ bands, informed=False), [UNSEEN_SD], larger=False)
    return plan.finish(MAP_TERMS)
