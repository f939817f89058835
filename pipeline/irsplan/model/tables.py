"""How each of the user's tables was read, for `check` and the live map."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from irsplan.errors import InputError, IrsplanError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import POSITION, is_table
from irsplan.inputs.tables import Columns, UnreadError, read_table
from irsplan.inputs.text import locate
from irsplan.layout import sector_table, site_file, target
from irsplan.model.inputs import Inputs
from irsplan.params.schema import Params, value_of
from irsplan.planning import items
from irsplan.radio import catalogue
from irsplan.radio.calibration import readings
from irsplan.radio.link_budget import subcarriers
from irsplan.world import surroundings
from irsplan.world.buildings import corrections

_PLANS = ("plan.keep", "plan.chosen", "plan.previous")


def accounts_of(inputs: Inputs) -> dict[str, TableAccount]:
    """Return the account of each table that some checked inputs name, by its key."""
    params, names = inputs.params, {key: value_of(inputs.params, key) for key in TABLES}
    is_listed = {"sites.file": "file" in params.sites.rules, "buildings.corrections": not params.scene.file}
    is_listed |= {key: items.is_table(Path(names[key] or "")) for key in _PLANS}
    if trees := params.vegetation.file:
        has_rows = Path(trees).suffix.lower() in (".csv", ".tsv", ".xlsx")
        is_listed["vegetation.file"] = has_rows and is_table(locate(inputs.folder, trees))
    return {key: _account(inputs, key) for key, name in names.items() if name and is_listed.get(key, True)}


def account_of(root: Path, params: Params, key: str) -> TableAccount:
    """Return the account of one table. That of a faulty one has its `error`, and its headings if it has any."""
    try:
        params = sector_table.with_table_radio(root, params)
    except InputError as error:
        if key == "network.file":  # A fault of the network shows in its own account.
            return _faulty(root, params, key, error)
    return _account(Inputs(params, root), key)


def _account(inputs: Inputs, key: str) -> TableAccount:
    try:
        return TABLES[key][1](inputs) or _headings_alone(inputs.folder, inputs.params, key)
    except IrsplanError as error:
        return _faulty(inputs.folder, inputs.params, key, error)


def _faulty(root: Path, params: Params, key: str, error: IrsplanError) -> TableAccount:
    account = _headings_alone(root, params, key)
    if isinstance(error, UnreadError) and error.account and error.account.path == account.path:
        account = error.account
    return replace(account, error=str(error))


def _headings_alone(root: Path, params: Params, key: str) -> TableAccount:
    sections = {"network.changes": params.network.changes_table, "target.file": params.target.table}
    path, section = locate(root, value_of(params, key)), sections.get(key) or value_of(params, key.partition(".")[0])
    try:
        table = read_table(path, TABLES[key][0], section=section)
    except InputError as error:
        return (isinstance(error, UnreadError) and error.account) or TableAccount(path)
    table.account.show(row.cells for row in table.rows)
    return table.account


def _drive_test(inputs: Inputs) -> TableAccount:
    params, radio, settings = inputs.params, inputs.params.radio, inputs.params.measurements
    return readings.read_drive_test(
        *(locate(inputs.folder, settings.file or ""), settings, params.area, inputs.network.sectors),
        frequency_hz=radio.frequency_hz,
        receiver_height_m=params.grid.receiver_height_m,
        rx_gain_dbi=radio.rx_gain_dbi,
        subcarriers=subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz),
    )[1]


def _corrections(inputs: Inputs) -> TableAccount:
    section = inputs.params.buildings
    return corrections.listed_corrections(locate(inputs.folder, section.corrections or ""), section)[1]


def _target(inputs: Inputs) -> TableAccount | None:
    return target.target_account(inputs.folder, inputs.params.target, inputs.params.area)


def _trees(inputs: Inputs) -> TableAccount:
    section = inputs.params.vegetation
    places = surroundings.read_tree_table(locate(inputs.folder, section.source), inputs.params.area, section)
    places.account.show(row.cells for row in places.rows)
    return places.account


TABLES: Mapping[str, tuple[Columns, Callable[[Inputs], TableAccount | None]]] = {
    "network.file": ({**POSITION, **sector_table.COLUMNS}, lambda inputs: inputs.network.account),
    "network.changes": (sector_table.CHANGE_COLUMNS, lambda inputs: inputs.changes.account if inputs.changes else None),
    "measurements.file": ({**POSITION, **readings.columns_of()}, _drive_test),
    "sites.file": ({**POSITION, **site_file.COLUMNS}, lambda inputs: inputs.site_list.account),
    "catalogue.file": (catalogue.COLUMNS, lambda inputs: inputs.products.account if inputs.products else None),
    "buildings.corrections": (corrections.COLUMNS, _corrections),
    "target.file": ({**POSITION, **target.COLUMNS}, _target),
    "vegetation.file": ({**POSITION, **surroundings.COLUMNS}, _trees),
    **dict.fromkeys(_PLANS, (items.COLUMNS, lambda _: None)),  # Their readers keep no account, so the headings tell.
}
