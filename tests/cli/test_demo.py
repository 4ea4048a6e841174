import re

import numpy as np
from matplotlib.image import imread

import nuptial_bayes as nb


def test_demo(run):
    done = run("demo")
    assert (done.status, done.err) == (0, "")
    assert imread("nuptial-bayes-demo.png").shape[1] == 1500
    assert "nan" not in done.out
    assert int(re.search(r"hold (\d+) of the 31", done.out)[1]) >= 27
    # The curve at 18 must lie near the census's own share married at 15-19.
    rows = re.findall(r"men +19\d1 .*?\) +([\d.]+) \(", done.out)
    table = nb.datasets.india_censuses().query("age == '15-19'").sort_values(["sex", "year"])
    np.testing.assert_allclose(
        np.array(rows, float), 100 - 100 * table["proportion_single"], atol=10
    )
