"""The model, pooling and method that the options of ``fit`` describe."""

import dataclasses
from argparse import Namespace
from typing import Any

from nuptial_bayes import models
from nuptial_bayes.cli.words import flags, given, literal
from nuptial_bayes.effects.pool import Pool
from nuptial_bayes.errors import DataError
from nuptial_bayes.io import read_table
from nuptial_bayes.models.curve import Curve

MODELS: dict[str, Any] = {
    "coale-mcneil": models.CoaleMcNeil,
    "hazard": models.PiecewiseHazard,
    "relational": models.LogitRelational,
    "lognormal": models.Lognormal,
    "logistic": models.Logistic,
    "hernes": models.Hernes,
    "log-gamma": models.LogGamma,
}
_OWN_OPTIONS = {"hazard": ("breaks", "capped", "until"), "relational": ("standard",)}
_PASSED_ON = (
    *("method", "by", "missing", "seed", "draws", "chains", "warmup", "target_accept"),
    *("device", "precision", "checkpoint"),
)


def choose_model(arguments: Namespace) -> Curve:
    """The model, from ``--model`` and the options that belong to it."""
    if arguments.model == "flexible":
        return models.Flexible(_plain_model(arguments.base or "coale-mcneil", arguments))
    if arguments.base is not None:
        raise DataError("--base needs --model flexible.")
    return _plain_model(arguments.model, arguments)


def _plain_model(name: str, arguments: Namespace) -> Curve:
    kind, flag = MODELS[name], "--base" if arguments.model == "flexible" else "--model"
    for other, options in _OWN_OPTIONS.items():
        if other != name and (stray := given(arguments, *options)):
            raise DataError(f"{flags(stray)} needs {flag} {other}.")
    if name == "hazard":
        if arguments.set:
            raise DataError("--set is for a curve's parameters. A hazard model takes --formula.")
        varying: dict[str, Any] = {k: models.Until(v) for k, v in arguments.until or ()}
        varying |= {k: _capped(v) for k, v in arguments.capped or ()}
        return kind(**given(arguments, "formula", "breaks"), varying=varying)
    if name == "relational" and arguments.standard is None:
        raise DataError(f"{flag} relational needs --standard: india_1, india_2 or japan.")
    parameters = [field.name for field in dataclasses.fields(kind) if field.name != "standard"]
    settings = dict(arguments.set or ())
    if unknown := [key for key in settings if key not in parameters]:
        raise DataError(f"The model {name} has no {unknown[0]!r}. It has {', '.join(parameters)}.")
    # "1" is the formula without covariates, so a parameter is fixed at one by "1.0".
    values = {key: text if text == "1" else literal(text) for key, text in settings.items()}
    if arguments.formula is not None:
        if parameters[0] in values:
            raise DataError(f"--formula sets {parameters[0]}, and so does --set. Give one of them.")
        values[parameters[0]] = arguments.formula
    if settings.get("ever") == "1":
        raise DataError("ever=1 is ambiguous. Fix it with ever=1.0, or leave it out to fit it.")
    return kind(**given(arguments, "standard"), **values)


def choose_options(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `nuptial_bayes.fit`."""
    options = given(arguments, *_PASSED_ON)
    stray = given(arguments, "chains", "warmup", "target_accept", "checkpoint")
    if stray and arguments.method != "nuts":
        raise DataError(f"{flags(stray)} needs --method nuts.")
    if arguments.prior:
        ranges = {k: [literal(end) for end in v.split(",")] for k, v in arguments.prior}
        options["priors"] = {k: tuple(v) if len(v) > 1 else v[0] for k, v in ranges.items()}
    if arguments.pool or (arguments.across and not arguments.neighbours):
        pairs = None if arguments.neighbours is None else read_table(arguments.neighbours)
        options["pool"] = Pool(arguments.pool or (), neighbours=pairs, across=arguments.across)
    elif stray := given(arguments, "neighbours"):
        raise DataError(f"{flags(stray)} needs --pool.")
    return options


def _capped(text: str) -> models.Capped:
    caps: list[Any] = [[literal(x.strip()) for x in cap.split(":", 1)] for cap in text.split(",")]
    if any(len(cap) < 2 for cap in caps):
        raise DataError(f"--capped needs ages and levels, such as 15:1,18:2, not {text!r}.")
    return models.Capped(dict(caps))
