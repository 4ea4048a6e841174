"""What a formula's transforms would learn from repeated rows, without repeating them."""

import ast
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

# The arguments after the data, in order, as far as they decide what is learnt.
_OPTIONS = {
    "center": (),
    "scale": ("center", "scale"),
    "standardize": ("center", "rescale"),
    "poly": (),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "cs": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
}


def learn_from_counts(
    states: Mapping[str, Any], values: Callable[[str], np.ndarray], counts: np.ndarray
) -> dict[str, Any] | None:
    """Correct the states that formulaic learnt from the distinct rows, or None if one is unknown.

    ``values`` evaluates an expression on those rows, each of which stands for ``counts``.
    """
    learnt = deepcopy(dict(states))
    for text, state in learnt.items():
        if not state or text.startswith("C("):
            continue
        call: Any = ast.parse(text, mode="eval").body
        name, inner = ast.unparse(call.func), [other for other in states if other in text]
        if name not in _OPTIONS or not call.args or inner != [text]:
            return None
        given = dict(zip(_OPTIONS[name], call.args[1:], strict=False))
        given |= {keyword.arg: keyword.value for keyword in call.keywords}
        try:
            options = {key: ast.literal_eval(node) for key, node in given.items()}
            x = values(ast.unparse(call.args[0])).reshape(len(counts))
        except (KeyError, ValueError):  # A quoted column is renamed in the state.
            return None
        if name in ("cr", "cs"):  # Their knots follow the distinct values.
            if options.get("constraints") == "center":
                return None
        elif name == "bs":
            if options.get("df"):
                _place_knots(state, x, counts, options.get("degree", 3))
        elif name == "poly":
            _orthogonalise(state, x, counts)
        else:
            if options.get("center", True) is True:
                state["center"] = np.average(x, weights=counts)
            if name != "center" and options.get("scale", options.get("rescale", True)) is True:
                squares = counts @ (x if state["center"] is None else x - state["center"]) ** 2
                state["scale"] = np.sqrt(squares / (counts.sum() - state["ddof"]))
    return learnt


def _place_knots(state: dict[str, Any], x: np.ndarray, counts: np.ndarray, degree: int) -> None:
    """At evenly spaced quantiles, interpolated between neighbours as NumPy's are."""
    (inside,) = np.nonzero((x >= state["lower_bound"]) & (x <= state["upper_bound"]))
    order, inner = inside[np.argsort(x[inside])], slice(degree + 1, -degree - 1)
    ends = counts[order].cumsum()
    ranks = np.linspace(0, 1, len(state["knots"][inner]) + 2)[1:-1] * (ends[-1] - 1)
    low, high = (x[order][np.searchsorted(ends, f(ranks), "right")] for f in (np.floor, np.ceil))
    state["knots"][inner] = (low + ranks % 1 * (high - low)).tolist()


def _orthogonalise(state: dict[str, Any], x: np.ndarray, counts: np.ndarray) -> None:
    """The three-term recurrence of orthogonal polynomials."""
    alpha, norms, before, current = state["alpha"], state["norms2"], 0 * x, np.ones(len(x))
    for k in range(len(norms)):
        norms[k] = counts @ current**2
        if k in alpha:
            alpha[k] = counts @ (x * current**2) / norms[k]
            beta = norms[k] / norms[k - 1] if k else 0
            before, current = current, (x - alpha[k]) * current - beta * before
