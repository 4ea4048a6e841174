"""A fitted curve as hazards in bands of age, and the shapes by which a schedule may leave it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from nuptial_bayes.models.curve import Curve
from nuptial_bayes.models.evaluate import share_married

_STEP = 1e-4


class Anchor(NamedTuple):
    """A curve near the fit, from which the shapes of effects are made.

    Attributes
    ----------
    edges
        Of the bands.
    hazard
        In each band.
    slopes
        Of each band's log hazard in each predictor.
    """

    edges: np.ndarray
    hazard: np.ndarray
    slopes: np.ndarray

    @classmethod
    def at(cls, curve: Curve, eta: np.ndarray, constants: np.ndarray) -> list["Anchor"]:
        """One for each row of predictors. The bands are the spans between the curve's knots."""
        edges, steps = curve.knots(), _STEP * np.eye(eta.shape[1] + 1, eta.shape[1], k=-1)
        married = share_married(curve, eta[:, None] + steps, constants[:, None], edges)
        hazards = np.diff(-np.log1p(-np.minimum(married, 1 - 1e-9))) / np.diff(edges)
        logs = np.log(np.maximum(hazards, 1e-9))
        return [cls(edges, np.exp(x[0]), (x[1:] - x[0]).T / _STEP) for x in logs]

    @property
    def middles(self) -> np.ndarray:
        """The usual age at marriage in each band. In the first, that is near its end."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        middles[0] = max(middles[0], self.edges[1] - 2)
        return middles

    @property
    def marrying(self) -> np.ndarray:
        """The share that marries in each band, which is how much the data say of it."""
        return -np.diff(np.exp(-np.cumsum(self.hazard * np.diff(self.edges))), prepend=1)

    @property
    def metric(self) -> np.ndarray:
        """Turns predictors into changes of log hazard, weighted by how much each band matters."""
        return (self.marrying[:, None] + 1e-3) ** 0.25 * self.slopes

    def beyond(self, directions: np.ndarray) -> np.ndarray:
        """The matrix that takes from changes of log hazard all that these directions can do.

        Without it, a departure could stand in for the base's parameters. The posterior would then
        lie along a curved ridge, which normal draws leave.
        """
        tangent = self.slopes @ directions.T
        weighted = self.marrying[:, None] * tangent
        return np.eye(len(tangent)) - weighted @ np.linalg.pinv(tangent.T @ weighted) @ tangent.T

    def smooth(self, count: int, reach: float = 0.4) -> np.ndarray:
        """The leading shapes (shapes, bands) of a Matérn-3/2 process in the log of age."""
        apart = np.sqrt(3) * np.abs(np.subtract.outer(*[np.log(self.middles)] * 2)) / reach
        return _leading((1 + apart) * np.exp(-apart), np.ones(len(apart)))[:count]

    def timing(self, power: int = 0) -> np.ndarray:
        """How each log hazard changes if the probit of the share married rises by 1 at all ages.

        With a ``power`` of 1 the probit rises by its own value, which narrows the schedule.
        """
        added = (self.hazard + 0.002) * np.diff(self.edges)
        probit = special.ndtri(np.clip(-np.expm1(-added.cumsum()), 1e-9, 1 - 1e-9))
        rise = np.exp(np.minimum(added.cumsum(), 20) - probit**2 / 2) / np.sqrt(2 * np.pi)
        return np.diff(rise * probit**power, prepend=0) / added

    def leverage(self, hazards: np.ndarray) -> np.ndarray:
        """For other hazards (..., bands): how many times more a change of timing moves them.

        That is at the age by which a quarter marry here. Where marriage by then is rare, the same
        change multiplies it by more.
        """
        widths = np.diff(self.edges)
        totals = (self.hazard * widths).cumsum()
        age = np.interp(min(0.29, totals[-1] / 2), np.r_[0, totals], self.edges)
        lived = np.clip(age - self.edges[:-1], 0, widths)

        def slope(total: np.ndarray) -> np.ndarray:
            total = np.clip(total, 1e-3, 2)
            return np.exp(total - special.ndtri(np.exp(-total)) ** 2 / 2) / total

        return slope(hazards @ lived) / slope(self.hazard @ lived)

    def of_areas(self, within: np.ndarray | None = None) -> np.ndarray:
        """Shapes (shapes, bands) in which areas differ: in timing first, and then more finely.

        With ``within``, they are the part of those that its sums (sums, bands) would lead one to
        expect.
        """
        alike = np.exp(-np.abs(np.subtract.outer(self.middles, self.middles)) / 14)
        covariance, weight = alike * np.outer(self.timing(), self.timing()), self.marrying + 1e-3
        if within is None:
            return _leading(covariance, weight**0.25)
        with_sums = covariance @ within.T
        covariance = with_sums @ np.linalg.solve(within @ with_sums, with_sums.T)
        return _leading(covariance, weight**0.25)[: len(within)]


def unseen_shapes(information: np.ndarray, epsilon: float) -> np.ndarray:
    """Orthonormal changes of log hazard (shapes, bands) of which some data say nothing."""
    values, vectors = np.linalg.eigh(information)
    return vectors.T[values < max(0.01, 100 * epsilon * values[-1])]


def _leading(covariance: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The rows of a root of a covariance, by falling size in the metric of some weights."""
    values, vectors = np.linalg.eigh(covariance * np.outer(weight, weight))
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)
    return (vectors * np.sqrt(np.abs(values))).T[::-1] / weight
