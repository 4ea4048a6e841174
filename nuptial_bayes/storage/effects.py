"""A fit's effects in a saved file. They are set out in full, so no later default changes them."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import no_labels
from nuptial_bayes.effects.coefficients import Layout
from nuptial_bayes.effects.effect import Basis, Effect, Scale
from nuptial_bayes.effects.plan import Areas, plain_effects
from nuptial_bayes.effects.pooling import Pooling
from nuptial_bayes.effects.trends import Timeline
from nuptial_bayes.storage.values import pack, pack_table, unpack, unpack_table


def describe_effects(pooling: Pooling) -> dict[str, Any]:
    return {
        "pool": pack(pooling.pool),
        "kinds": pack_table(pooling.kinds),
        "bases": pack(
            [list(b[: 5 if b.sources else 3 if b.informed else 4]) for b in pooling.bases]
        ),
        "blocks": [
            {
                "name": effect.name,
                "units": pack_table(effect.units),
                "first": effect.first,
                "scales": effect.scale_of.tolist(),
                "spatial": effect.neighbours is not None,
                "most_terms": effect.most_terms,
                "fixed_sd": pack(effect.fixed_sd),
            }
            for effect in pooling.effects
        ],
        "scales": pack([list(scale) for scale in pooling.scales]),
        "trend_scales": pack([list(scale) for scale in pooling.trend_scales]),
    } | ({"timeline": pack(list(astuple(pooling.timeline)))} if pooling.timeline else {})


def rebuild_effects(description: dict[str, Any], layout: Layout) -> Pooling | None:
    if "effects" not in description:
        return (
            None if description["pooling"] is None else _of_format_1(description["pooling"], layout)
        )
    own = description["effects"]
    pool, bases = unpack(own["pool"]), [Basis(*basis) for basis in unpack(own["bases"])]
    effects = [
        Effect(
            block["name"],
            unpack_table(block["units"]),
            block["first"],
            np.array(block["scales"], int),
            pool.neighbours if block["spatial"] else None,
            block["most_terms"],
            unpack(block["fixed_sd"]),
        )
        for block in own["blocks"]
    ]
    scales, of_trend = ([Scale(*x) for x in unpack(own[key])] for key in ("scales", "trend_scales"))
    timeline = Timeline(*unpack(own["timeline"])) if own.get("timeline") else None
    return Pooling(pool, unpack_table(own["kinds"]), bases, effects, scales, of_trend, timeline)


def _of_format_1(own: dict[str, Any], layout: Layout) -> Pooling:
    """Format 1 gives the areas, from which its one arrangement of effects follows."""
    tables = [unpack_table(table) for table in own["areas"]]
    pool, nodes, cohorts, trend = (
        unpack(own[key]) for key in ("pool", "nodes", "cohorts", "trend")
    )
    kinds = pd.DataFrame({pool.across: cohorts}) if cohorts else no_labels()
    return plain_effects(layout, Areas(pool, tables, nodes, kinds, trend))
