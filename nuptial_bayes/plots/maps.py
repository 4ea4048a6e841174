"""Maps of estimates, and neighbours from the same boundaries."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import describe
from nuptial_bayes._util.validation import (
    as_list,
    column,
    column_names,
    first_few,
    refuse_rows,
    require_choice,
)
from nuptial_bayes.errors import DataError
from nuptial_bayes.plots import style
from nuptial_bayes.results.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_DATA: dict[str, Any] = {
    "facecolor": "#EEEEEE",
    "edgecolor": "#999999",
    "hatch": "////",
    "linewidth": 0.2,
}


def choropleth(
    estimate: Estimate,
    boundaries: Any,
    *,
    on: str | Sequence[str] | Mapping[str, str] | None = None,
    show: Literal["estimate", "width"] = "estimate",
    prob: float = 0.95,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A map of an estimate, or of the width of its interval. Areas without one are hatched.

    To map the probability of passing a threshold, pass ``estimate.exceedance(0.3)``. Needs
    geopandas: ``pip install "nuptial_bayes[maps]"``.

    Parameters
    ----------
    estimate
        One value for each area. An area that has no boundary is an error.
    boundaries : GeoDataFrame or path
        The areas' shapes.
    on
        The column of ``boundaries`` that holds the estimate's label, or a dict from labels to
        columns. By default, the columns that are named like labels.
    show
        ``"estimate"``, or the ``"width"`` of its interval.
    prob
        The probability of that interval.
    limits
        The ends of the colour scale in the estimate's unit, to put several maps on one scale.
    cmap
        A matplotlib colour map. The defaults are safe in colour blindness.
    ax
        Axes to draw on. New ones by default.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.patches import Patch

    require_choice("show", show, ("estimate", "width"))
    scale, label = style.scale_and_label(estimate, gap=show == "width")
    values = estimate.value
    if show == "width":
        _, lower, upper = estimate.spread(prob)
        values, label = upper - lower, f"width of {style.percent(prob)} interval for\n{label}"
    shapes = _read(boundaries)
    values = scale * np.append(values, np.nan)[_join(estimate.labels, shapes, on)]
    known = np.isfinite(values)
    if not known.any():
        raise DataError(
            f"There is nothing to map: the {show} is NaN in every area. See .summary()."
        )

    low, high, colours = values[known].min(), values[known].max(), "viridis_r"
    if estimate.name.startswith("probability that") and not estimate.unit:
        low, high, colours = 0, 1, "RdYlBu_r"
    elif show == "width":
        low, colours = 0, "cividis_r"
    elif low < 0 < high:
        low, high, colours = -max(-low, high), max(-low, high), "RdYlBu_r"
    if limits is not None:
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise DataError(f"limits must be a low and a high value, not {limits!r}.")
        for limit in limits:
            estimate.check_threshold(limit)
        low, high = scale * limits[0], scale * limits[1]
    shading = ScalarMappable(Normalize(low, high), cmap or colours)
    clipped = int((values[known] < low).any()) + 2 * int((values[known] > high).any())

    ax = style.axes(ax, (6.4, 6.0))
    # The bar comes first because it widens a scale whose ends are equal.
    ax.figure.colorbar(
        shading,
        ax=ax,
        shrink=0.6,
        label=style.sentence(label),
        extend=("neither", "min", "max", "both")[clipped],
    )
    fill = shading.to_rgba(values[known])
    shapes.geometry[known].plot(ax=ax, color=fill, edgecolor="#444444", linewidth=0.15)
    if not known.all():
        shapes.geometry[~known].plot(ax=ax, **NO_DATA)
        ax.legend([Patch(**NO_DATA)], ["No estimate"], frameon=False, fontsize="small")
    ax.set_axis_off()
    return ax


def neighbours_from(boundaries: Any, name: str, *, tolerance: float = 0.0) -> pd.DataFrame:
    """The pairs of areas that share a border or a corner, for ``Pool(neighbours=...)``.

    Parameters
    ----------
    boundaries : GeoDataFrame or path
        The areas' shapes. An area may have several rows. An island is in no pair.
    name
        The column that identifies an area.
    tolerance
        Gaps up to this wide, in the units of the coordinates, count as borders. Simplified
        boundaries often have them.

    Returns
    -------
    pandas.DataFrame
        Each pair once, in the columns ``<name>_a`` and ``<name>_b``.
    """
    if not 0 <= tolerance < np.inf:
        raise DataError(f"tolerance must be a distance from 0 up, not {tolerance!r}.")
    shapes = _read(boundaries)
    (name,) = column_names(shapes, name, "the boundaries")
    codes, areas = pd.factorize(shapes[name], sort=True)
    refuse_rows(shapes[name], codes < 0, "no value", "Fill in or drop those rows.")
    geometry = shapes.geometry.make_valid()
    near = geometry.sindex.query(geometry, predicate="dwithin", distance=tolerance)
    a, b = np.unique(codes[near], axis=1)
    return pd.DataFrame({f"{name}_a": areas[a[a < b]], f"{name}_b": areas[b[a < b]]})


def _read(boundaries: Any) -> Any:
    try:
        import geopandas
    except ImportError as error:
        raise ImportError('Maps need geopandas: pip install "nuptial_bayes[maps]".') from error
    if isinstance(boundaries, str | os.PathLike):
        if not os.path.exists(boundaries):
            raise DataError(f"There is no file of boundaries at {os.fspath(boundaries)!r}.")
        boundaries = geopandas.read_file(boundaries)
    if not isinstance(boundaries, geopandas.GeoDataFrame):
        raise DataError(
            "boundaries must be a GeoDataFrame or a file of shapes, such as GeoJSON, not "
            f"{type(boundaries).__name__}."
        )
    return boundaries


def _join(
    labels: pd.DataFrame, shapes: Any, on: str | Sequence[str] | Mapping[str, str] | None
) -> np.ndarray:
    """For each shape, the position of its group, or -1."""
    if isinstance(on, Mapping):
        pairs = dict(on)
    elif isinstance(on, str) and on not in labels:
        varying = [name for name in labels if labels[name].nunique() > 1] or list(labels)
        pairs = dict.fromkeys([name for name in varying if labels[name].is_unique][:1], on)
    else:
        pairs = {name: name for name in as_list(on) or [n for n in labels if n in shapes]}
    if not pairs:
        raise DataError(
            f"Cannot tell how the labels {list(labels)} match the boundaries' columns "
            f"({first_few(shapes.columns, 8)}). Pass on={{label: column}}, and use .sel() to keep "
            "one value for each area."
        )
    ours = pd.MultiIndex.from_arrays([column(labels, name, "the labels") for name in pairs])
    if ours.has_duplicates:
        raise DataError(
            f"There are several values for {first_few(ours[ours.duplicated()].unique())} of "
            f"{list(pairs)}. Use .sel() to keep one for each area, or match on codes."
        )
    theirs = [column(shapes, name, "the boundaries") for name in pairs.values()]
    position = ours.get_indexer(pd.MultiIndex.from_arrays(theirs))
    lost = np.setdiff1d(np.arange(len(labels)), position)
    if len(lost):
        raise DataError(
            f"{len(lost):,} of {len(labels):,} areas have no boundary: "
            f"{first_few(describe(labels.iloc[lost]))}. Column {theirs[0].name!r} holds "
            f"{first_few(theirs[0].unique(), 3)}. Make the codes and their types agree, or leave "
            "those areas out with .sel()."
        )
    return position
