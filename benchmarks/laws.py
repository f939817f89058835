"""The law of a surface against measurements, against the depth of pruning, and against the element-level check.

python benchmarks/laws.py SURFACES.csv                  measured panels, each with one fitted loss
python benchmarks/laws.py WORKSPACE [KEY=VALUE ...]     what `verify` finds; with --depths, the cost at two depths
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import irsplan
from irsplan.layout.model import Cells, Layout, Sectors, Sites
from irsplan.params.propagation import Propagation
from irsplan.planning.summary import headline
from irsplan.radio.antennas import Pattern
from irsplan.radio.devices import Device, Installed
from irsplan.radio.laws import ApertureLaw, Law, Legs, PaperLaw
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.links import Links, Medium, RadioModel
from irsplan.radio.service import service
from irsplan.radio.street import Street
from irsplan.tracing.paths import PathTable, table_of_source
from irsplan.verify.check import Check
from irsplan.verify.record import verdict


def modelled_db(row: dict[str, float], law: Law) -> float:
    """Return the gain through a lossless panel that stands at the origin and faces north, in free space."""
    hz, origin = row["ghz"] * 1e9, np.zeros(3)
    sector_m, cell_m = (
        row[distance] * np.array([np.sin(np.radians(row[angle])), np.cos(np.radians(row[angle])), 0])
        for distance, angle in (("d1_m", "in_deg"), ("d2_m", "out_deg"))
    )

    def straight(start: np.ndarray, end: np.ndarray) -> PathTable:
        gain = np.array([299_792_458 / hz / (4 * np.pi * np.linalg.norm(end - start))], complex)
        return table_of_source(start, end[None], np.zeros(1, int), gain, np.array([b""]), np.array([[start, end]]))

    one, zero, name = np.ones(1, int), np.zeros((1, 1)), np.array(["mast"])
    cells, sites = (
        Cells.at(one, one, cell_m[None]),
        Sites(name, origin[None, :2], zero, zero[0], zero > 0, zero[0], name, name),
    )
    links = Links(straight(sector_m, cell_m + 1e9), straight(sector_m, origin), straight(origin, cell_m))
    radio = RadioModel(Medium(Street(Propagation(), hz), prune_db=6), [Pattern()])
    gains = Legs(Layout(Sectors(name, sector_m[None], zero[0]), cells, cells, sites), links, radio, zero).gains(law)
    panel = Device("panel", elements=int(row["elements"]), phase_bits=int(row["bits"]), element_m2=row["cell_m2"])
    link = LinkBudget(tx_power_dbm=0, frequency_hz=hz, law=law, bandwidth_hz=1e6)
    return float(service(gains, link, [Installed(0, 0, 0, panel)]).power_dbm[0])


def against_measurements(path: Path) -> None:
    panels: dict[str, list[dict[str, float]]] = {}
    for row in csv.DictReader(path.read_text().splitlines()):
        if row.pop("kind") == "steered":
            panels.setdefault(row.pop("set").split()[0], []).append({key: float(text) for key, text in row.items()})
    for name, rows in panels.items():
        grazing = np.array([max(abs(row["in_deg"]), abs(row["out_deg"])) > 60 for row in rows])
        for law in ApertureLaw(), PaperLaw():
            error_db = np.array([modelled_db(row, law) - row["measured_db"] for row in rows])
            print(
                f"{name}, {len(rows)} rows, {type(law).__name__}: fitted loss {error_db.mean():.1f} dB, then "
                f"{error_db.std():.1f} dB RMS, and {error_db[grazing].mean() - error_db.mean():+.1f} dB beyond 60°"
            )


def in_workspace(folder: Path, settings: list[str], depths: bool) -> None:
    model = irsplan.Workspace(folder).model.edited(["uncertainty.cities=0", "plan.methods=[exact]", *settings])
    for prune_db in (6, 20) * depths:
        print(f"prune_db {prune_db}: {headline(model.edited([f'trace.prune_db={prune_db}']).plan)}")
    findings = model.findings()
    result = Check(findings, model.legs()).result()
    print(headline(findings.plan), verdict(result), sep="\n")
    served, planned = findings.serves.any(axis=0), np.array(result.cases["planned"].power_dbm, float)
    for name, case in list(result.cases.items())[1:]:
        change_db = (np.array(case.power_dbm, float) - planned)[served]
        print(
            f"{name}: {case.covered_cells} squares; over the {served.sum()} that devices serve, a median of "
            f"{np.nanmedian(change_db):+.2f} dB against the plan, and {np.nanmedian(np.abs(change_db)):.2f} dB apart; "
            f"{np.mean(~(change_db >= -2)):.0%} get over 2 dB less; each surface's own link: "
            f"{[each.change_db.get(name) for each in result.surfaces]}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("settings", nargs="*")
    parser.add_argument("--depths", action="store_true")
    arguments = parser.parse_args()
    if arguments.path.is_dir():
        in_workspace(arguments.path, arguments.settings, arguments.depths)
    else:
        against_measurements(arguments.path)
