"""The bill as an Excel workbook."""

import datetime
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.writer.excel import ExcelWriter

from irsplan.files import replacing
from irsplan.model.details import bill_of_materials
from irsplan.model.findings import Findings
from irsplan.report.exports import Table
from irsplan.report.wording import MOUNT_ITEMS, left_out_of_bill, one_line, specification


def write_bill(path: Path, findings: Findings, devices: Table) -> None:
    """Write two sheets: what to buy, with what is not counted; and where each device goes."""
    plan, book = findings.plan, Workbook()
    items: list[list[object]] = []
    for line in bill_of_materials(findings):
        names = (line.device.name, specification(line.device)) if line.device else (MOUNT_ITEMS[line.mounting], None)
        items.append([*names, line.number, line.price, line.number * line.price])
    if plan.running_cost:
        items.append(["A year of running costs", None, plan.years, plan.running_cost / plan.years, plan.running_cost])
    bill: list[Sequence[object]] = [
        ["Item", "Specification", "Number", "Each", f"In all, {plan.currency or 'cost units'}"],
        *items,
        ["Total", None, None, None, plan.cost],
        ["New money, without the kept devices", None, None, None, plan.new_cost],
        [],
        ["Place", findings.params.area.name],
        ["Revision", f"{findings.plan_code} {findings.issued}".strip()],
        *[["Left out", each] for each in left_out_of_bill(findings)],
    ]
    book.remove(book.worksheets[0])
    _add_sheet(book, "Bill", bill)
    _add_sheet(book, "Devices", [list(devices.columns), *(list(row.values()) for row in devices.records)])

    # The same plan gives the same bytes, so neither the workbook nor its archive may read the clock.
    book.properties.creator = "irsplan"
    book.properties.created = book.properties.modified = datetime.datetime.fromisoformat(
        findings.issued or "2000-01-01"
    )
    ExcelWriter(book, zipfile.ZipFile(stamped := io.BytesIO(), "w")).save()
    with zipfile.ZipFile(stamped) as parts, replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name in parts.namelist():
            archive.writestr(zipfile.ZipInfo(name), parts.read(name), zipfile.ZIP_DEFLATED)


def _add_sheet(book: Workbook, title: str, rows: Sequence[Sequence[object]]) -> None:
    sheet = book.create_sheet(title)
    for row in rows:
        sheet.append([one_line(value) if isinstance(value, str) else value for value in row])
    for column in sheet.columns:
        column[0].font = Font(bold=True)
        sheet.column_dimensions[column[0].column_letter].width = min(
            60, 3 + max(len(str(c.value or "")) for c in column)
        )
        for cell in column:
            if isinstance(cell.value, str):  # A name that starts with = is no formula, even after an edit.
                cell.data_type, cell.quotePrefix = "s", True
