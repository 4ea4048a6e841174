"""``demo``: India's censuses, and two simulated surveys fitted together."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nuptial_bayes import datasets, plots, simulate
from nuptial_bayes.cli.outputs import new_figure, require_writable, write_figure
from nuptial_bayes.errors import DataError
from nuptial_bayes.fitting.result import Fit
from nuptial_bayes.fitting.run import fit
from nuptial_bayes.models import Capped, LogGamma, PiecewiseHazard
from nuptial_bayes.plots import style
from nuptial_bayes.results.estimate import Estimate
from nuptial_bayes.results.schedule import Schedule
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.survey.source import Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_WOMAN = {"cohort": "1972-82", "rural": 1, "caste": "OBC", "religion": "Hindu"}
_WHO = "rural Hindu OBC women born in 1972-82"
_TERMS = {
    "cohort[T.1962-72]": "Born 1962-72",
    "cohort[T.1972-82]": "Born 1972-82",
    "cohort[T.1982-92]": "Born 1982-92",
    "rural": "Rural",
    "religion[T.Muslim]": "Muslim",
    "religion[T.Sikh]": "Sikh",
    "religion[T.Christian]": "Christian",
    **{f"C(education)[T.{level}]": f"Education {level}" for level in (1, 2, 3)},
}


def demo(arguments: Namespace) -> int:
    path = Path(arguments.out)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"--out must name a .png, .pdf or .svg file, not {arguments.out!r}.")
    require_writable(path.parent)
    figure = new_figure(10, 7.8)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    grid = figure.add_gridspec(2)
    _censuses(figure.add_subfigure(grid[0]))
    _surveys(figure.add_subfigure(grid[1]))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_figure(figure, path)
    print(f"Wrote {path}. To fit your own files, see 'nuptial-bayes fit --help'.")
    return 0


def _censuses(row: "SubFigure") -> None:
    print(
        "REAL DATA: the censuses of India, 1901-71 (from Malaker 1978)\n"
        "A log-gamma curve for each sex and census, which is read as one cohort growing older.",
        flush=True,
    )
    table = datasets.india_censuses().replace({"sex": {"female": "women", "male": "men"}})
    census = Census(table, age="age", proportion_single="proportion_single", ages=(10, 50))
    # Coale-McNeil is the case with a fixed shape, which misses ages 15-19 here by up to 10 points.
    schedule = fit(
        LogGamma(), census, "laplace", by=["sex", "year"], draws=1000, progress=False
    ).schedule()
    sexes = {sex: schedule.sel(sex=sex) for sex in ("women", "men")}
    _print_schedules(*sexes.values(), labels=["sex", "year"])

    curves, trend = _panels(row, "Real data: the censuses of India, with log-gamma curves")
    shown = {f"{s.title()}, {y}": sexes[s].sel(year=y) for s in sexes for y in (1901, 1971)}
    plots.schedule(shown, census, ax=curves, ages=(10, 40))
    for (sex, own), colour in zip(sexes.items(), style.COLOURS[::2], strict=False):
        share = own.married_by(18).summary()
        middle, low, high = (100 * share[name] for name in ("estimate", "lower", "upper"))
        trend.errorbar(
            share["year"], middle, [middle - low, high - middle], fmt="o-", ms=4, c=colour
        )
        place = share["year"].iloc[-1] + 2, middle.iloc[-1]
        trend.text(*place, sex.title(), color=colour, va="center")
    trend.set(xlim=(1897, 1986), ylim=(0, 102), xticks=share["year"], xlabel="Census")
    trend.set_ylabel("Married before 18 (%), with 95% interval")


def _surveys(row: "SubFigure") -> None:
    world = simulate.nfhs()
    print(
        f"SIMULATED DATA: {len(world.nfhs2):,} ever-married women (like NFHS-2) and "
        f"{len(world.nfhs3):,} of all women (like NFHS-3)\n"
        f"One hazard model of {len(world.truth)} parameters for both. Schedules of {_WHO}.",
        flush=True,
    )
    old = Survey(world.nfhs2, age="age", age_at_marriage="age_at_marriage", sample="ever_married")
    new = Survey(world.nfhs3, age="age", age_at_marriage="age_at_marriage", sample="all")
    varying = {"education": Capped({15: 1, 18: 2})}
    model = PiecewiseHazard(world.formula, world.breaks, varying=varying)
    result = fit(model, [old, new], draws=1000, progress=False)
    schedule = result.schedule({**_WOMAN, "education": [0, 1, 2, 3]})
    _print_schedules(schedule, labels=["education"])
    table = result.summary().loc[world.truth.index]
    covered = world.truth.between(table["lower"], table["upper"]).sum()
    print(f"The 95% intervals hold {covered} of the {len(table)} true parameters.\n")

    women = len(old) + len(new)
    curves, ratios = _panels(
        row,
        f"Simulated data: one hazard model for two surveys of different design, {women:,} women",
    )
    shown = {f"Education {level}": schedule.sel(education=level) for level in range(4)}
    plots.schedule(shown, ax=curves, ages=(10, 40))
    curves.set_title(style.sentence(_WHO), loc="left", fontsize="small", color=style.GREY)
    _draw_ratios(result, world.truth, ratios)


def _draw_ratios(result: Fit, truth: pd.Series, ax: "Axes") -> None:
    plots.forest({"Estimate": result}, terms=_TERMS, ax=ax)
    true = np.exp(truth[list(_TERMS)])
    ax.plot(true, range(len(true)), "|", ms=12, color=style.COLOURS[1], label="Truth", zorder=1)
    style.legend(ax, loc="upper left")
    against = "Against born 1942-62, urban, Hindu and education 0"
    ax.set_title(against, loc="left", fontsize="small", color=style.GREY)


def _panels(row: "SubFigure", title: str) -> "tuple[Axes, Axes]":
    row.suptitle(title, x=0.01, ha="left", fontweight="bold")
    left, right = row.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    return left, right


def _print_schedules(*schedules: Schedule, labels: list[str]) -> None:
    def cells(estimate: Estimate, scale: float) -> list[str]:
        rows = scale * estimate.summary()[["estimate", "lower", "upper"]].to_numpy()
        return [f"{value:4.1f} ({low:4.1f} to {high:4.1f})" for value, low, high in rows]

    tables = [
        s.labels[labels].assign(
            **{f"% married by {age}": cells(s.married_by(age), 100) for age in (15, 18, 25)},
            **{"median age": cells(s.median_age(), 1)},
        )
        for s in schedules
    ]
    widths = dict.fromkeys(tables[0].columns[len(labels) :], 21)
    text = pd.concat(tables).to_string(index=False, col_space=widths)
    print(f"95% intervals are in brackets.\n\n{text}\n", flush=True)
