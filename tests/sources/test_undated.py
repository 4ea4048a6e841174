import numpy as np
import pytest

import nuptial_bayes as nb
from tests import chance, oracle


@pytest.mark.parametrize("shares", [(0.9, 0.9), (0.0, 0.8)])
def test_undated_marriages_bias_no_group_however_many_it_has(shares):
    rng = np.random.default_rng(0)
    women = oracle.draw_women(rng, 1_200_000, sd=4).assign(group=np.arange(1_200_000) % 2)
    lost = women["afm"].notna() & (rng.random(len(women)) < np.array(shares)[women["group"]])
    survey = oracle.survey(women.assign(afm=women["afm"].mask(lost, 98)), unknown=98)
    table = nb.fit(nb.CoaleMcNeil(), survey, by="group", draws=10).summary()
    for name, truth in {"mean": 20, "sd": 4, "ever": 0.92}.items():
        own = table.xs(name, level="parameter")
        # Half a year stands for the time since a birthday, which adds 0.01 to the sd.
        assert (
            abs(own["estimate"] - truth) < chance.sds(6) * own["se"] + 0.01 * (name == "sd")
        ).all()
