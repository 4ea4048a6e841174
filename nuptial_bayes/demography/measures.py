"""Several estimates that belong together."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from nuptial_bayes._util.labels import select
from nuptial_bayes.results.display import Shown
from nuptial_bayes.results.estimate import Estimate, summaries
from nuptial_bayes.results.schedule import Schedule


class Measures(Shown, Mapping[str, Estimate]):
    """Named estimates for the same groups. ``measures[name]`` is an `Estimate`.

    Attributes
    ----------
    title : str
        What the measures describe.
    labels : pandas.DataFrame
        A row for each group.
    """

    def __init__(
        self,
        title: str,
        estimates: Mapping[str, Estimate],
        marks: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.title, self._estimates = title, dict(estimates)
        self._marks = dict(marks or {})  # Further columns, shaped like the point estimates.

    @property
    def labels(self) -> pd.DataFrame:
        return next(iter(self.values())).labels

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each measure, group and age, with its estimate, se, lower and upper."""
        tables = summaries(self.items(), prob)
        columns = max(tables, key=lambda table: table.shape[1]).columns
        marks = {name: values.ravel() for name, values in self._marks.items()}
        return pd.concat(
            [table.reindex(columns=columns).assign(**marks) for table in tables], ignore_index=True
        )

    def to_frame(self) -> pd.DataFrame:
        """The point estimates, with a column for each measure."""
        tables = [estimate.tidy(**{name: estimate.value}) for name, estimate in self.items()]
        wide, *others = sorted(tables, key=len, reverse=True)
        for table in others:
            keys = [name for name in table.columns[:-1] if name in wide]
            wide = wide.merge(table, how="left" if keys else "cross", on=keys or None)
        wide = wide[[*(name for name in wide if name not in self), *self]]
        return wide.assign(**{name: values.ravel() for name, values in self._marks.items()})

    def sel(self, **labels: Any) -> Self:
        """The groups with these labels. A list selects several levels."""
        chosen, rows = copy(self), select(self.labels, labels)
        chosen._estimates = {name: estimate.sel(**labels) for name, estimate in self.items()}
        chosen._marks = {name: values[rows] for name, values in self._marks.items()}
        return chosen

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"There is no measure {name!r}. Choose from {list(self)}.")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def _preview(self) -> tuple[str, pd.DataFrame]:
        uncertain = any(len(estimate.sample) > 2 for estimate in self.values())
        if uncertain and sum(estimate.value.size for estimate in self.values()) <= 24:
            return f"{self.title}, with 95% intervals", self.summary()
        table = self.to_frame()
        large = [name for name in self if 1e4 <= table[name].abs().max() < 1e15]
        table[large] = table[large].round().astype("Int64")  # 100000 reads better than 1e+05.
        return self.title + " (.summary() gives intervals)" * uncertain, table


def estimates(
    schedule: Schedule, axis: pd.Index | None = None, **samples: tuple[np.ndarray, str]
) -> dict[str, Estimate]:
    """Wrap each named sample, with its unit, as an estimate for the schedule's groups."""
    return {
        name: schedule.as_estimate(sample, name.replace("_", " "), unit, axis)
        for name, (sample, unit) in samples.items()
    }
