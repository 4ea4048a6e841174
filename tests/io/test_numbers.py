import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nuptial_bayes.errors import DataError
from nuptial_bayes.io.tables.numbers import decimal_marks, parse_number

seeded = settings(derandomize=True, deadline=None, database=None)
styles = st.sampled_from([(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", ".")])


def spell(units, places, decimal, group, indian):
    digits, _, fraction = f"{abs(units) / 10**places:.{places}f}".partition(".")
    parts, size = [], 3
    while digits:
        parts.insert(0, digits[-size:])
        digits, size = digits[:-size], 2 if indian and group != "'" else 3
    return "-" * (units < 0) + group.join(parts) + (decimal + fraction) * bool(places)


@seeded
@given(st.integers(-(10**12), 10**12), st.integers(0, 5), styles, st.booleans())
def test_every_style_reads_back(units, places, style, indian):
    assert parse_number(spell(units, places, *style, indian), style[0]) == units / 10**places


@settings(seeded, max_examples=300)
@given(st.lists(st.integers(0, 10**7), min_size=1), st.integers(0, 4), styles, st.booleans())
def test_a_column_is_read_rightly_or_refused_as_ambiguous(column, places, style, indian):
    texts = [spell(units, places, *style, indian) for units in column]
    try:
        mark = decimal_marks({"n": texts}, None)["n"]
    except DataError:
        assert any(parse_number(text, ".") != parse_number(text, ",") for text in texts)
        assert None not in [parse_number(text, either) for text in texts for either in ".,"]
    else:
        assert [parse_number(text, mark) for text in texts] == [n / 10**places for n in column]


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_agrees_with_python(number):
    assert parse_number(repr(number), ".") == number


@pytest.mark.parametrize(
    "text", ["1,23", "12,34,5", "0,123", "1.2.3", "15-19", ".", "1,234e3", "%"]
)
def test_malformed_numbers_are_not_numbers(text):
    assert parse_number(text, ".") is None


def test_percentages_equal_their_proportions_exactly():
    assert parse_number("45,7 %", ",") == 0.457
