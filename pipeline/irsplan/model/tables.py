"""How each of the user's tables was read, for `check` and the live map."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from irsplan.errors import InputError, IrsplanError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import POSITION, is_table
from irsplan.inputs.tables import Columns, UnreadError, read_table
from irsplan.inputs.text import locate
from irsplan.layout import sector_table, site_file, target
from irsplan.params.schema import Params, value_of
from irsplan.params.section import TableSection
from irsplan.radio import catalogue
from irsplan.radio.calibration import readings
from irsplan.radio.link_budget import subcarriers
from irsplan.world import surroundings
from irsplan.world.buildings import corrections


class _Kind(NamedTuple):
    columns: Columns
    read: Callable[[Path, Params], TableAccount | None]


def accounts(root: Path, params: Params) -> dict[str, TableAccount]:
    """Return the account of each table that the parameters name, by its key."""
    names = {key: value_of(params, key) for key in TABLES}
    is_listed = {"sites.file": "file" in params.sites.rules, "buildings.corrections": not params.scene.file}
    if trees := params.vegetation.file:
        is_listed["vegetation.file"] = Path(trees).suffix.lower() in (".csv", ".tsv", ".xlsx") and is_table(
            locate(root, trees)
        )
    return {key: account_of(root, params, key) for key, name in names.items() if name and is_listed.get(key, True)}


def account_of(root: Path, params: Params, key: str) -> TableAccount:
    """Return the account of one table. That of a faulty one has its `error`, and its headings if it has any."""
    path, section = locate(root, value_of(params, key)), value_of(params, key.partition(".")[0])
    try:
        with suppress(*[InputError] * (key != "network.file")):  # A fault of the network shows in its own account.
            params = sector_table.with_table_radio(root, params)
        return TABLES[key].read(root, params) or TableAccount(path, error=f"{key} is not used.")
    except IrsplanError as error:
        own = {"network.changes": None, "target.file": params.target.table}.get(key, section)
        account = _headings_alone(path, TABLES[key].columns, own)
        if isinstance(error, UnreadError) and error.account and error.account.path == path:
            account = error.account
        account.error = str(error)
        return account


def _headings_alone(path: Path, columns: Columns, section: TableSection | None) -> TableAccount:
    try:
        table = read_table(path, columns, section=section)
    except InputError as error:
        return (isinstance(error, UnreadError) and error.account) or TableAccount(path)
    table.account.show(row.cells for row in table.rows)
    return table.account


def _changes(root: Path, params: Params) -> TableAccount:
    return sector_table.read_changes(root, params, sector_table.read_network(root, params).sectors).account


def _catalogue(root: Path, params: Params) -> TableAccount | None:
    products = catalogue.read_catalogue(root, params.catalogue, params.surface, params.radio)
    return products.account if products else None


def _drive_test(root: Path, params: Params) -> TableAccount:
    radio, settings = params.radio, params.measurements
    return readings.read_drive_test(
        *(locate(root, settings.file or ""), settings, params.area, sector_table.read_network(root, params).sectors),
        frequency_hz=radio.frequency_hz,
        receiver_height_m=params.grid.receiver_height_m,
        rx_gain_dbi=radio.rx_gain_dbi,
        subcarriers=subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz),
    )[1]


def _corrections(root: Path, params: Params) -> TableAccount:
    return corrections.listed_corrections(locate(root, params.buildings.corrections or ""), params.buildings)[1]


def _trees(root: Path, params: Params) -> TableAccount:
    places = surroundings.read_tree_table(locate(root, params.vegetation.source), params.area, params.vegetation)
    places.account.show(row.cells for row in places.rows)
    return places.account


TABLES: Mapping[str, _Kind] = {
    "network.file": _Kind({**POSITION, **sector_table.COLUMNS}, lambda *at: sector_table.read_network(*at).account),
    "network.changes": _Kind(sector_table.CHANGE_COLUMNS, _changes),
    "measurements.file": _Kind({**POSITION, **readings.columns_of()}, _drive_test),
    "sites.file": _Kind({**POSITION, **site_file.COLUMNS}, lambda *at: site_file.read_site_list(*at).account),
    "catalogue.file": _Kind(catalogue.COLUMNS, _catalogue),
    "buildings.corrections": _Kind(corrections.COLUMNS, _corrections),
    "target.file": _Kind(
        {**POSITION, **target.COLUMNS},
        lambda root, params: target.target_account(root, params.target, params.area),
    ),
    "vegetation.file": _Kind({**POSITION, **surroundings.COLUMNS}, _trees),
}
