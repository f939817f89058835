"""Reading a table of products."""

from pathlib import Path

import pytest
from irsplan.stages.context.link import plan_remarks, products_of

import irsplan
from irsplan.radio.devices import Device

HALF_WAVE_M = 0.0535344  # at 2.8 GHz


def read(folder, text, **changes):
    (folder / "devices.csv").write_text(text)
    return products_of(irsplan.make_params({"catalogue.file": "devices.csv", **changes}), folder)


def test_empty_cells_take_the_values_of_surface_and_radio(tmp_path):
    text = (
        "Name;Type;Price (EUR);Elements;Gain;Power (dBm);Channel\n"
        "one;RIS;1200,50;;;;\nodd;Passive surface;3;30;;;\nrelay;Repeater;4;;60 dB;20;\ncell;Small cell;5;;;24;N78\n"
    )
    (one, odd, relay, cell), currency, remarks = read(tmp_path, text, **{"surface.loss_db": 2})
    assert (one.price, one.elements, one.tiles, one.loss_db, one.phase_bits) == (1200.5, 256, 1, 2, None)
    assert (one.width_m, odd.width_m, odd.height_m) == pytest.approx([count * HALF_WAVE_M for count in (16, 6, 5)])
    assert relay == Device("relay", "repeater", 4, gain_db=60, power_dbm=20, antenna_gain_dbi=8, noise_figure_db=7)
    assert cell == Device("cell", "small-cell", 5, power_dbm=24, channel="n78")
    assert (currency, remarks) == ("EUR", ())


@pytest.mark.parametrize(
    ("heading", "price", "currency"),
    [("price", "€900", "EUR"), ("price", "900 SGD", "SGD"), ("price_usd", "$900", "USD"), ("price (net)", "900", None)],
)
def test_the_currency_is_found_wherever_it_is_written(tmp_path, heading, price, currency):
    products = read(tmp_path, f"name,kind,{heading}\na,surface,{price}\n")
    assert (products.devices[0].price, products.currency) == (900, currency)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "lists no device"),
        ("a,mirror,1,,,", "row 2: the kind 'mirror' is unknown"),
        ("a,surface,,,,", "row 2: 'a' is of the kind surface, and so needs price"),
        ("a,surface,-1,,,", "row 2: price is '-1'"),
        ("a,surface,1,2.5,,", "row 2: elements is '2.5'. Give a whole number"),
        ("a,repeater,1,,,", "needs gain_db and power_dbm"),
        ("a,surface,1,,,2", "give both width_m and height_m"),
        ("a,surface,1,,,\nA,surface,2,,,", "row 3: the name 'A' is used twice"),
        ("a,surface,€1,,,\nb,surface,$2,,,", "more than one currency"),
    ],
)
def test_a_bad_row_is_named_with_its_remedy(tmp_path, rows, message):
    with pytest.raises(irsplan.InputError, match=message):
        read(tmp_path, f"name,kind,price,elements,power_dbm,width_m\n{rows}\n")


def test_what_is_not_used_is_noted(tmp_path):
    read(tmp_path, "name,kind,price,gain_db,vendor,elements,width_m,height_m\na,surface,900,20,x,1024,0.3,0.3\n")
    remarks = " ".join(
        plan_remarks(tmp_path, irsplan.make_params({"catalogue.file": "devices.csv", "plan.tile_cost": 2}))
    )
    for words in (
        "plan.tile_cost is not",
        "Set plan.site_cost",
        "'vendor' is not",
        "no use for gain_db",
        "take 2.9 m²",
    ):
        assert words in remarks


def test_the_example_has_every_kind():
    products = products_of(irsplan.make_params({"catalogue.file": "examples/catalogue.csv"}), Path(__file__).parents[2])
    assert (len({device.kind for device in products.devices}), products.currency, products.remarks) == (4, "EUR", ())
