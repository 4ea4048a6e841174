import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from nuptial_bayes import DataError
from nuptial_bayes.sources.life_table import LifeTable

TABLE = pd.DataFrame(
    {
        "age": ["0", "1-4", "5-49", "50+"],
        "start": [0, 1, 5, 50],
        "lx": [1000, 900, 810, 648],
        "qx": [0.1, 0.1, 0.2, 1],
        "Lx": [920, 3340, 33500, 12960],
    }
)


@pytest.mark.parametrize("age", ["age", "start"])
@pytest.mark.parametrize("column", [{"survivors": "lx"}, {"probability_of_dying": "qx"}])
def test_survivors_fall_in_straight_lines(age, column):
    table = LifeTable(TABLE[::-1], age=age, **column)
    assert_allclose(table.survival([0, 0.5, 3, 50]), [1, 0.95, 0.855, 0.648])
    assert table.years_lived(0, 5) == pytest.approx(0.95 + 4 * 0.855)
    with pytest.raises(DataError, match="stops at age 50, but age 51 is needed"):
        table.survival(51)


def test_years_lived_are_kept_and_are_the_integral_of_survival():
    table = LifeTable(TABLE, age="age", survivors="lx", years_lived="Lx")
    assert_allclose(1000 * table.to_frame()[["survivors", "years_lived"]], TABLE[["lx", "Lx"]])
    area = quad(table.survival, 0.3, 70, points=[1, 5, 50])[0]
    assert table.years_lived(0.3, 70) == pytest.approx(area)
    assert (np.diff(table.survival(np.arange(0, 100, 0.1))) < 0).all()
    assert repr(table) == "<LifeTable: expectation of life 50.7 years at age 0>"


def test_a_closed_last_group_is_used_to_its_end():
    rows = pd.DataFrame({"age": [15, 20], "qx": [0.1, 0.2]})
    table = LifeTable(rows, age="age", probability_of_dying="qx")
    assert table.survival(25) == pytest.approx(0.72)
    with pytest.raises(DataError, match="starts at age 15"):
        table.survival(10)


def test_published_life_tables_give_their_expectations(shared):
    tables = pd.read_csv(shared / "life_tables" / "india_life_table_wpp2019.csv")
    for _, rows in tables.groupby(["period", "sex"]):
        table = LifeTable(rows, age="age", survivors="lx", years_lived="Lx")
        left = table.years_lived(rows["age"], np.inf) / table.survival(rows["age"])
        assert_allclose(left, rows["ex"], atol=0.001)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (TABLE, {}, "either survivors="),
        (pd.concat([TABLE, TABLE]), {"survivors": "lx"}, "one sex"),
        (TABLE, {"survivors": "Lx"}, "rise with age"),
        (TABLE, {"probability_of_dying": "lx"}, "above 1"),
        (TABLE.drop(2), {"probability_of_dying": "qx"}, "gap"),
        (TABLE, {"survivors": "lx", "years_lived": "qx"}, "same radix"),
        (TABLE[:1], {"survivors": "lx"}, "two or more ages"),
    ],
)
def test_bad_tables_are_refused(table, columns, message):
    with pytest.raises(DataError, match=message):
        LifeTable(table, age="age", **columns)
