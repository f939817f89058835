"""How each of the user's tables was read, for `check` and the live map."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from irsplan.errors import InputError, IrsplanError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import POSITION, is_table
from irsplan.inputs.tables import Columns, UnreadError, read_table
from irsplan.inputs.text import locate
from irsplan.layout import sector_table, site_file, target
from irsplan.model.inputs import Inputs
from irsplan.params.schema import Params, value_of
from irsplan.params.section import TableSection
from irsplan.radio import catalogue
from irsplan.radio.calibration import readings
from irsplan.radio.link_budget import subcarriers
from irsplan.world import surroundings
from irsplan.world.buildings import corrections


def accounts(root: Path, params: Params) -> dict[str, TableAccount]:
    """Return the account of each table that the parameters name, by its key."""
    names = {key: value_of(params, key) for key in TABLES}
    is_listed = {"sites.file": "file" in params.sites.rules, "buildings.corrections": not params.scene.file}
    if trees := params.vegetation.file:
        has_rows = Path(trees).suffix.lower() in (".csv", ".tsv", ".xlsx")
        is_listed["vegetation.file"] = has_rows and is_table(locate(root, trees))
    return {key: account_of(root, params, key) for key, name in names.items() if name and is_listed.get(key, True)}


def account_of(root: Path, params: Params, key: str) -> TableAccount:
    """Return the account of one table. That of a faulty one has its `error`, and its headings if it has any."""
    path, (columns, read) = locate(root, value_of(params, key)), TABLES[key]
    try:
        with suppress(*[InputError] * (key != "network.file")):  # A fault of the network shows in its own account.
            params = sector_table.with_table_radio(root, params)
        return read(Inputs(params, root)) or TableAccount(path, error=f"{key} is not used.")
    except IrsplanError as error:
        sections = {"network.changes": params.network.changes_table, "target.file": params.target.table}
        account = _headings_alone(path, columns, sections.get(key) or value_of(params, key.partition(".")[0]))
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
}
