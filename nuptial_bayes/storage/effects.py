"""A fit's effects in a saved file. They are set out in full, so no later default changes them."""

from typing import Any

import numpy as np

from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Effect, Scale
from nuptial_bayes.effects.plan import Areas, plan
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.storage.values import pack, pack_table, unpack, unpack_table


def describe_effects(pooling: Pooling) -> dict[str, Any]:
    return {
        "pool": pack(pooling.pool),
        "cohorts": pack(pooling.cohorts),
        "bases": pack([list(basis) for basis in pooling.bases]),
        "blocks": [
            {
                "name": effect.name,
                "units": pack_table(effect.units),
                "first": effect.first,
                "scales": effect.scale_of.tolist(),
                "spatial": effect.neighbours is not None,
            }
            for effect in pooling.effects
        ],
        "scales": pack([list(scale) for scale in pooling.scales]),
        "trend_scales": pack([list(scale) for scale in pooling.trend_scales]),
    }


def rebuild_effects(description: dict[str, Any], layout: Layout) -> Pooling | None:
    if "effects" not in description:
        return (
            None if description["pooling"] is None else _of_format_1(description["pooling"], layout)
        )
    own = description["effects"]
    pool, cohorts, bases = (unpack(own[key]) for key in ("pool", "cohorts", "bases"))
    effects = [
        Effect(
            block["name"],
            unpack_table(block["units"]),
            block["first"],
            np.array(block["scales"], int),
            pool.neighbours if block["spatial"] else None,
        )
        for block in own["blocks"]
    ]
    scales = ([Scale(*scale) for scale in unpack(own[key])] for key in ("scales", "trend_scales"))
    return Pooling(pool, cohorts, [Basis(*basis) for basis in bases], effects, *scales)


def _of_format_1(own: dict[str, Any], layout: Layout) -> Pooling:
    """Format 1 gives the areas, from which its one arrangement of effects follows."""
    tables = [unpack_table(table) for table in own["areas"]]
    rest = (unpack(own[key]) for key in ("nodes", "cohorts", "trend"))
    return plan(layout, Areas(unpack(own["pool"]), tables, *rest), layout.curve.directions())
