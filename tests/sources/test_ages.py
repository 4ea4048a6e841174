import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nuptial_bayes._util.age_labels import age_label, parse_age_groups
from nuptial_bayes.errors import DataError

INF = np.inf
seeded = settings(derandomize=True, deadline=None, database=None)


def bounds(labels):
    return list(zip(*parse_age_groups(pd.Series(labels, name="age")), strict=True))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["15-19"], [(15, 20)]),
        (["15-20"], [(15, 20)]),
        (["15-20", "30-35"], [(15, 20), (30, 35)]),
        (["15-20", "21-25"], [(15, 21), (21, 26)]),
        (["15-18", "18-21"], [(15, 18), (18, 21)]),
        (["15-17", "18", "19-19"], [(15, 18), (18, 19), (19, 20)]),
        (["15-19", "Less than 18", "Less than 21"], [(15, 20), (0, 18), (0, 21)]),
        ([17, 18.0, "19"], [(17, 18), (18, 19), (19, 20)]),
        (["<10", "10-14.9", "15 to under 20"], [(0, 10), (10, 15), (15, 20)]),
        (["14 and under", "Age 15-19 years", "20 yrs & above"], [(0, 15), (15, 20), (20, INF)]),
        (["45-49", "over 49"], [(45, 50), (50, INF)]),
        (["45-49", ">50"], [(45, 50), (50, INF)]),
        (["12.5-17.5"], [(12.5, 17.5)]),
        (pd.cut([16, 22], [15, 20, 25], right=False), [(15, 20), (20, 25)]),
        (pd.cut([16, 22], [14, 19, INF]), [(15, 20), (20, INF)]),
        (pd.Categorical(["15-19"], ["15-19", "unused"]), [(15, 20)]),
    ],
)
def test_labels_give_exact_ages(labels, expected):
    assert bounds(labels) == expected


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("Oct-14", "Excel"),
        ("14-Oct", "Excel"),
        ("10/14/2024", "Excel"),
        (datetime.datetime(2014, 10, 1), "Excel"),
        (41913, "Excel"),
        ("All ages", "not an age group"),
        ("19-15", "not an age group"),
        ("5\u00b9", "not an age group"),
        (17.5, "not an age group"),
        (-1, "not an age group"),
        (None, "no age"),
        (pd.Interval(15, 20), "right=False"),
        ("25-30", "mix of the styles"),
    ],
)
def test_bad_labels_name_the_column_the_row_and_the_cause(label, cause):
    with pytest.raises(DataError, match=rf"(?s)(?=.*'age'.*index 3)(?=.*{cause})"):
        bounds(["15-19", "20-24", "30-34", label])


@seeded
@given(
    edges=st.lists(st.integers(0, 99), min_size=2, max_size=12, unique=True).map(sorted),
    inclusive=st.booleans(),
    dash=st.sampled_from(["-", "\u2013", " - ", " to ", "\u2014", "_"]),
    last=st.sampled_from(["{}+", "{} +", "{} and over", ">={}", "{} years or more"]),
    random=st.randoms(use_true_random=False),
)
def test_any_partition_in_any_style_and_order_is_recovered(edges, inclusive, dash, last, random):
    groups = {f" {a}{dash}{b - inclusive}": (a, b) for a, b in pairwise(edges)}
    groups[last.format(edges[-1])] = (edges[-1], INF)
    labels = random.sample(list(groups) * 2, 2 * len(groups))
    assert bounds(labels) == [groups[label] for label in labels]


@seeded
@given(st.lists(st.integers(0, 99), min_size=1, max_size=12, unique=True).map(sorted))
def test_written_labels_read_back(edges):
    groups = list(pairwise([*edges, INF]))
    assert bounds([age_label(*group) for group in groups]) == groups


@seeded
@given(st.lists(st.text("0123456789-+<>.,[]() to\u2013", max_size=8), min_size=1, max_size=3))
def test_any_text_gives_proper_groups_or_a_data_error(labels):
    try:
        groups = bounds(labels)
    except DataError:
        return
    assert all(0 <= lower < upper for lower, upper in groups)


def test_usual_labels():
    assert [age_label(15, 20), age_label(17, 18), age_label(80, INF)] == ["15-19", "17", "80+"]
