import numpy as np
import pytest

import nuptial_bayes as nb
from tests import oracle


@pytest.fixture(scope="session")
def women():
    """Simulated: Coale-McNeil with a mean age of 21 in towns and 19 elsewhere."""
    rng = np.random.default_rng(4)
    urban = rng.integers(2, size=3000)
    table = oracle.draw_women(rng, 3000, mean=19.0 + 2 * urban)
    return table.assign(
        urban=urban, noise=rng.integers(2, size=3000), area=rng.integers(6, size=3000)
    )


@pytest.fixture(scope="session")
def true_fit(women):
    return nb.fit(nb.CoaleMcNeil(mean="urban"), oracle.survey(women), draws=500)


@pytest.fixture(scope="session")
def pooled_fit(women):
    model, pool = nb.CoaleMcNeil(mean="urban"), nb.Pool("area")
    return nb.fit(model, oracle.survey(women), pool=pool, draws=500, progress=False)
