"""How each of the user's tables was read, for `check` and the live map."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from irsplan.errors import InputError, IrsplanError
from irsplan.inputs.formats import is_table
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import POSITION
from irsplan.inputs.tables import Columns, read_table
from irsplan.inputs.text import locate
from irsplan.layout import sector_table, site_file, target
from irsplan.model.inputs import Inputs
from irsplan.params.schema import Params, value_of
from irsplan.planning import items
from irsplan.radio import catalogue
from irsplan.radio.calibration import readings
from irsplan.world import surroundings
from irsplan.world.buildings import corrections

_PLANS = ("plan.keep", "plan.chosen", "plan.previous")
TABLES: Mapping[str, Columns] = {
    "network.file": POSITION | sector_table.COLUMNS,
    "network.changes": sector_table.CHANGE_COLUMNS,
    "measurements.file": {**POSITION, **readings.columns_of()},
    "sites.file": POSITION | site_file.COLUMNS,
    "catalogue.file": catalogue.COLUMNS,
    "buildings.corrections": corrections.COLUMNS,
    "target.file": POSITION | target.COLUMNS,
    "vegetation.file": POSITION | surroundings.COLUMNS,
    **dict.fromkeys(_PLANS, items.COLUMNS),
}
_READ_ONCE = {"network.file": "network", "network.changes": "changes", "sites.file": "site_list"}
_READ_ONCE["catalogue.file"] = "products"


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
            return replace(_plainly_read(Inputs(params, root), key), error=str(error))
    return _account(Inputs(params, root), key)


def _account(inputs: Inputs, key: str) -> TableAccount:
    try:
        return _read(inputs, key) or _plainly_read(inputs, key)
    except IrsplanError as error:
        return replace(_plainly_read(inputs, key), error=str(error))


def _read(inputs: Inputs, key: str) -> TableAccount | None:
    """A plan's reader has no rules of its own, and so no account."""
    params, path = inputs.params, _path(inputs, key)
    match key:
        case "measurements.file" if inputs.drive_test:
            return inputs.drive_test.read()[1]
        case "buildings.corrections":
            return corrections.read_corrections(path, (), params.buildings).account
        case "target.file":
            (table := target.target_shapes(path, params.target, params.area)[0]).records()
            return table.account
        case "vegetation.file":
            return surroundings.read_tree_table(path, params.area, params.vegetation)[1]
    return getattr(inputs, _READ_ONCE[key]).account if key in _READ_ONCE else None


def _plainly_read(inputs: Inputs, key: str) -> TableAccount:
    """Return as much as the headings and the cells tell, without the table's own rules."""
    params, account = inputs.params, TableAccount(_path(inputs, key))
    sections = {"network.changes": params.network.changes_table, "target.file": params.target.table}
    with suppress(InputError):
        section = sections.get(key) or value_of(params, key.partition(".")[0])
        read_table(account.path, TABLES[key], section, account=account).records()
    return account


def _path(inputs: Inputs, key: str) -> Path:
    return locate(inputs.folder, value_of(inputs.params, key))
