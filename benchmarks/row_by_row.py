"""The same likelihoods written the plain way in JAX, with a term for each woman."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from formulaic import model_matrix
from jax.scipy.special import gammaincc


def national_rows(simulated):
    women = pd.concat(
        [simulated.nfhs2.assign(truncated=True), simulated.nfhs3.assign(truncated=False)]
    )
    women = women.query("not (truncated and age_at_marriage == age)").reset_index(drop=True)
    breaks = np.array(simulated.breaks, float)
    x = np.asarray(model_matrix(simulated.formula, women))[:, 1:]
    cap = np.select([breaks[:-1] < 15, breaks[:-1] < 18], [1, 2], 3)
    return {
        "x": x[:, :-3],
        "education": np.minimum(women["education"].to_numpy()[:, None], cap),
        "truncated": women["truncated"].to_numpy(),
        "breaks": breaks,
        **_ages(women),
    }


def _ages(women):
    married = (women["age_at_marriage"] < women["age"]).to_numpy()
    wedding = np.where(married, women["age_at_marriage"], 20.0)
    return {"married": married, "y": wedding, "z": women["age"].to_numpy(float)}


def national_loglik(theta, rows):
    """``theta`` is the 17 log hazards, the 11 fixed effects and the 3 of education."""
    breaks = rows["breaks"]
    education = jnp.r_[0, theta[-3:]][rows["education"]]
    rates = jnp.exp(theta[:17] + (rows["x"] @ theta[17:-3])[:, None] + education)

    def cumulative(age):
        return (rates * jnp.clip(age[:, None] - breaks[:-1], 0, jnp.diff(breaks))).sum(axis=1)

    before, after, now = cumulative(rows["y"]), cumulative(rows["y"] + 1), cumulative(rows["z"])
    terms = jnp.where(rows["married"], jnp.log(-jnp.expm1(before - after)) - before, -now)
    return (terms - rows["truncated"] * jnp.log(-jnp.expm1(-now))).sum()


def district_rows(women):
    group = women.groupby(["district", "cohort"], observed=True).ngroup().to_numpy()
    return {"group": group, **_ages(women)}


def district_loglik(theta, rows):
    """``theta`` is the mean, log sd and logit of ever, for each district and cohort."""
    mean, log_sd, logit_ever = theta[rows["group"]].T

    def married_by(age):
        u = (age - mean) / jnp.exp(log_sd)
        return gammaincc(0.604, jnp.exp(-1.896 * (u + 0.805))) / (1 + jnp.exp(-logit_ever))

    married, y = rows["married"], rows["y"]
    upper = married_by(jnp.where(married, jnp.maximum(y + 1, 10), rows["z"]))
    lower = jnp.where(y < 10, 0, married_by(jnp.maximum(y, 10)))
    return jnp.log(jnp.where(married, upper - lower, 1 - upper)).sum()
