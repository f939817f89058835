import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsplan.world.buildings.spelling import parse_length_m, parse_levels

FT, IN = 0.3048, 0.0254
LENGTHS = {
    "plain": {"12": 12, " 12.5 ": 12.5, "12.": 12, ".5": 0.5, "+12": 12, "012": 12, "1.2e1": 12, "0": 0},
    "decimal comma": {"12,5": 12.5, "12,50 m": 12.5, "12,": 12},
    "metres": {"12m": 12, "12 M": 12, "12 m.": 12, "12 Metres": 12, "12\xa0meter": 12, "12 м": 12, "12米": 12},
    "other metric": {"1250 cm": 12.5, "12,500 mm": 12.5, "0.3km": 300, "12m50": 12.5, "12 m 5 cm": 12.05},
    "feet": {"40ft": 40 * FT, "40 Feet": 40 * FT, "40-foot": 40 * FT, "40′": 40 * FT, "1,250 ft": 1250 * FT},
    "feet and inches": dict.fromkeys(
        ["7'4\"", "7' 4''", "7′4″", "7’4”", "7 ft 4 in", "7'4", "7'-4\"", '88"', "7 feet 4 inches"], 7 * FT + 4 * IN
    ),
    "fractions": {"12½": 12.5, "12 1/2 m": 12.5, "7'4½\"": 7 * FT + 4.5 * IN},
    "other digits": {"１２．５ｍ": 12.5, "١٢": 12},
    "lists": {"8;12": 12, "12; 8;": 12, "8, 12": 12, "8,12,10": 12, "8.5,12": 12, "8/12": 12, "8m,12m": 12},
    "mixed lists": {"10 m;50 ft": 50 * FT, "8;tall": 8, "[8, 12]": 12, "12 m (39 ft)": 12, "-3;8": 8},
    "ranges": {"8-12": 12, "8 – 12 m": 12, "8 to 12": 12, "8..12": 12, "8m-12m": 12, "30-40 ft": 40 * FT, "8~12": 12},
    "ranges with decimal commas": {"8,5-12,5": 12.5, "8.5 m - 12,5 m": 12.5, "8,5..12,5": 12.5, "ca. 12,5": 12.5},
    "hedges": {"~12": 12, "ca. 12 m": 12, "approx 12": 12, ">12": 12, "12+": 12, "12?": 12, "12 ± 2 m": 12},
}
NOT_LENGTHS = ["", "tall", "nan", "inf", "1e999", "-4", "−4 m", "4 floors", "12 kg", "12 13", "1_2", "m", "1.2.3"]


@pytest.mark.parametrize("kind", LENGTHS)
def test_each_kind_of_length(kind):
    assert {text: parse_length_m(text) for text in LENGTHS[kind]} == pytest.approx(LENGTHS[kind])


def test_what_is_no_length():
    assert {text: parse_length_m(text) for text in NOT_LENGTHS} == dict.fromkeys(NOT_LENGTHS)


def test_a_written_unit_beats_the_default_one():
    assert parse_length_m("100", unit_m=FT) == pytest.approx(30.48)
    assert parse_length_m("100 m", unit_m=FT) == 100


def test_levels():
    expected = {"4": 4, "2,5": 2.5, "2½": 2.5, "3-5": 5, "3;9;5": 9, "5 floors": 5, "12F": 12, "G+4": 5, "4+": 4}
    expected |= {"many": None, "-1": None, "12 m": None}
    assert {text: parse_levels(text) for text in expected} == expected


@st.composite
def spelt_lengths(draw):
    tenths = draw(st.integers(1, 9999))
    unit, metres = draw(st.sampled_from([("m", 1), ("metres", 1), ("M", 1), ("ft", FT), ("'", FT), ("cm", 0.01)]))
    mark, space = draw(st.sampled_from(".,")), draw(st.sampled_from(["", " ", "\xa0"]))
    return f"{tenths // 10}{mark}{tenths % 10}{space}{unit}", tenths / 10 * metres


@given(st.lists(spelt_lengths(), min_size=1, max_size=4), st.sampled_from([";", "; ", " | ", ", ", " - "]))
def test_any_list_of_spelt_lengths_gives_its_largest(lengths, separator):
    texts, metres = zip(*lengths, strict=True)
    assert parse_length_m(separator.join(texts)) == pytest.approx(max(metres))


@given(st.text() | st.text("0123456789 .,;-+e'\"/mft½²~()", max_size=300))
def test_any_text_gives_a_finite_value_or_none(text):
    for value in (parse_length_m(text), parse_levels(text)):
        assert value is None or (math.isfinite(value) and value >= 0)
