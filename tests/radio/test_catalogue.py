"""Reading a table of products."""

from pathlib import Path

import pytest

import irsplan
from irsplan.model.checks import remarks_on
from irsplan.model.inputs import Inputs
from irsplan.params.schema import PAPER

HALF_WAVE_M = 0.0535344  # at 2.8 GHz


def products_of(params, folder):
    return Inputs(params, folder).products


def read(folder, text, **changes):
    (folder / "devices.csv").write_text(text)
    return products_of(irsplan.make_params({"catalogue.file": "devices.csv", **changes}), folder)


def test_empty_cells_take_the_values_of_surface_and_radio(tmp_path):
    text = (
        "Name;Type;Price (EUR);Elements;Gain;Power (dBm);Channel\n"
        "one;RIS;1200,50;;;;\nodd;Passive surface;3;30;;;\nrelay;Repeater;4;;60 dB;20;\ncell;Small cell;5;;;24;N78\n"
    )
    (one, odd, relay, cell), currency, account = read(tmp_path, text, **{"surface.loss_db": 2})
    assert (one.price, one.elements, one.tiles, one.loss_db, one.phase_bits) == (1200.5, 256, 1, 2, None)
    assert (one.width_m, odd.width_m, odd.height_m) == pytest.approx([count * HALF_WAVE_M for count in (16, 6, 5)])
    assert (relay.kind, relay.gain_db, relay.power_dbm, relay.antenna_gain_dbi, relay.noise_figure_db) == (
        "repeater",
        60,
        20,
        8,
        7,
    )
    assert (cell.kind, cell.price, cell.power_dbm, cell.channel) == ("small-cell", 5, 24, "n78")
    assert (currency, account.notes) == ("EUR", [])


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
        ("a,surface,-1,,,", "row 2: price must be from 0"),
        ("a,surface,1,2.5,,", "row 2: elements must be a whole number"),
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
        remarks_on(Inputs(irsplan.make_params({"catalogue.file": "devices.csv", "plan.tile_cost": 2}, PAPER), tmp_path))
    )
    for words in (
        "plan.tile_cost is not",
        "A mount without a cost",
        "not used: 'vendor'",
        "no use for gain_db",
    ):
        assert words in remarks


@pytest.mark.parametrize(
    ("heading", "price"),
    [
        ("Price (k€)", "4.5"),
        ("Price in TEUR", "4.5"),
        ("Price (EUR '000)", "4.5"),
        ("price", "4.500 €"),
        ("price", '"€4,500"'),
        ("price", "€4.5k"),
        ("Price (EUR excl. VAT)", '"4,500"'),
        ("price_eur", "4 500.00"),
    ],
)
def test_prices_in_thousands(tmp_path, heading, price):
    products = read(tmp_path, f"name,kind,{heading}\na,surface,{price}\n")
    assert (products.devices[0].price, products.currency) == (4500, "EUR")


def test_grouped_digits_and_headings_in_capitals(tmp_path):
    products = read(tmp_path, 'NAME,KIND,PRICE_NET,YEARLY_COST,ELEMENTS\na,surface,"4,200",20,"1,024"')
    (device,) = products.devices
    assert (device.price, device.yearly_cost, device.elements, products.currency) == (4200, 20, 1024, None)
    with pytest.raises(irsplan.InputError, match="thousands or decimals"):
        read(tmp_path, "name,kind,price\na,surface,4.500")


def test_sizes_in_inches_give_the_elements_area(tmp_path):
    text = "name,kind,price,elements,Width (in),Height (in),Yearly cost\na,surface,900,256,27,27,40\nb,surface,1,256,,,"
    stated, unstated = read(tmp_path, text).devices
    assert (stated.width_m, stated.element_m2, stated.yearly_cost) == pytest.approx((0.6858, 0.6858**2 / 256, 40))
    assert unstated.element_m2 is None


def test_devices_for_another_band_are_left_out(tmp_path):
    text = "name,kind,price,band\nmm,surface,9,n258\nc,surface,18,n78\nboth,surface,30,n41/n77\nany,surface,40,"
    products = read(tmp_path, text, **{"radio.frequency_hz": 3.55e9})
    assert [device.name for device in products.devices] == ["c", "both", "any"]
    assert products.account.left_out == {"another band": 1}


def test_the_example_has_every_kind():
    products = products_of(irsplan.make_params({"catalogue.file": "examples/catalogue.csv"}), Path(__file__).parents[2])
    assert (products.currency, products.account.notes) == ("EUR", [])
    assert {device.kind for device in products.devices} >= {"surface", "active-surface", "repeater", "small-cell"}


def test_a_currency_in_thousands_keeps_its_scale(tmp_path):
    products = read(tmp_path, "name,kind,price,currency\na,surface,1.2,k€\n")
    assert (products.devices[0].price, products.currency) == (1.2, "k€")


@pytest.mark.parametrize("heading", ["Cost (per year)", "cost_eur_per_year", "Price (€/yr)"])
def test_a_cost_by_the_year_is_no_price(tmp_path, heading):
    (device,) = read(tmp_path, f"name,kind,{heading},unit cost,Frequency\na,surface,50,900,2.7-2.9 GHz\n").devices
    assert (device.price, device.yearly_cost) == (900, 50)
