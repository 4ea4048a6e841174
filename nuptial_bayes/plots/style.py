"""What all figures share: colours, axes, legends and safe text."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from nuptial_bayes.errors import DataError
from nuptial_bayes.results.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct in colour blindness, with grey for their yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
GREY = "#555555"
KEY_GID = "key"  # Marks lines that explain a style, and are not a series of their own.


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> "Axes":
    """The user's axes as they are, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: Any) -> str:
    """Text that matplotlib will neither read as mathematics nor hide from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def sentence(text: str) -> str:
    """Plain text with a capital letter."""
    return plain(text[:1].upper() + text[1:])


def group_names(labels: pd.DataFrame) -> list[str]:
    """A short name for each group, from the labels that tell the groups apart."""
    used = [name for name in labels if labels[name].nunique(dropna=False) > 1]
    columns = [
        [value if isinstance(value, str) else f"{name} = {value}" for value in labels[name]]
        for name in used
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)] or [""] * len(labels)


def next_styles(ax: "Axes", count: int, most: int = len(COLOURS)) -> list[dict[str, Any]]:
    """A colour and a marker for each new series, carrying on from those already drawn."""
    if count > most:
        raise DataError(
            f"{count:,} series are too many to tell apart. Choose up to {most}, for "
            "instance with .sel(), or show one measure with plots.ranks or plots.choropleth."
        )
    used = len(
        {str(line.get_color()) for line in ax.lines if line.get_gid() != KEY_GID} & {*COLOURS}
    )
    places = [divmod(used + i, len(COLOURS)) for i in range(count)]
    return [{"color": COLOURS[i], "marker": MARKERS[(i + lap) % len(MARKERS)]} for lap, i in places]


def key(ax: "Axes", label: str, **style: Any) -> None:
    """Explain a style in the legend, once."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], label=label, gid=KEY_GID, **{"color": GREY, **style})


def band_key(ax: "Axes", label: str, alpha: float = 0.2) -> None:
    """Explain a shaded band in the legend, once."""
    key(ax, label, linewidth=8, alpha=alpha, solid_capstyle="butt")


def legend(ax: "Axes", **options: Any) -> None:
    """A legend of the series and then the keys, if there are any."""
    entries = sorted(
        zip(*ax.get_legend_handles_labels(), strict=True),
        key=lambda entry: hasattr(entry[0], "get_gid") and entry[0].get_gid() == KEY_GID,
    )
    if entries:
        handles, labels = zip(*entries, strict=True)
        ax.legend(handles, labels, edgecolor="none", fontsize="small", **options)


def percent(prob: float) -> str:
    """A probability as it is said, such as "95%"."""
    return f"{100 * prob:g}%"


def scale_and_label(estimate: Estimate, *, gap: bool = False) -> tuple[float, str]:
    """What to multiply an estimate by, and its name with the unit. A gap is between two values."""
    if not isinstance(estimate, Estimate):
        raise DataError(
            f"Expected an Estimate, such as schedule.married_by(18), not {type(estimate).__name__}."
        )
    if estimate.axis is not None:
        raise DataError(
            f"This estimate has several values for each group. Choose one with "
            f".sel({estimate.axis_name}=...)."
        )
    if estimate.unit == "proportion":
        unit = "percentage points" if gap or " - " in estimate.name else "%"
        return 100, f"{estimate.name} ({unit})"
    return 1, estimate.name + f" ({estimate.unit})" * bool(estimate.unit)
