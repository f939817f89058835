"""How well missing heights are guessed: half of a map's known heights are hidden, by 60 m blocks, and compared.

    python benchmarks/heights.py sample:helsinki@60.1715,24.9443 city.osm.pbf@LAT,LON [--size 5000]

Bias and RMS are of the natural logarithm, weighted by area. `z` is the RMS of the errors in units of their stated σ.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from irsplan.model.inputs import Inputs
from irsplan.params.schema import Params
from irsplan.params.world import Buildings, Osm
from irsplan.world.build import build_city
from irsplan.world.model import Solid, WorldRequest
from irsplan.world.shapes import as_array, in_metres
from irsplan.world.sources.extract import Extract, Region, select
from irsplan.world.sources.files import survey_file
from irsplan.world.sources.locations import source_path

ENOUGH, MOST_BIAS, STEP_M = 50, 0.15, 6
KEPT = ("building", "building:part", "location", "parking")


def tops(solids: list[Solid], points: np.ndarray) -> list[Solid | None]:
    """Return the tallest solid over each point."""
    ranked, found = sorted(solids, key=lambda one: one.height_m), np.full(len(points), -1)
    np.maximum.at(found, *shapely.STRtree([one.footprint for one in ranked]).query(points, "within"))
    return [ranked[at] if at >= 0 else None for at in found]


def errors(extract: Extract, asked: WorldRequest) -> tuple[int, np.ndarray]:
    """Count the buildings of known height, and return the error and σ at points on hidden roofs, in six halves."""
    solids = build_city(asked, extract).solids
    known = [one for one in solids if one.height_source != "default"]
    boxes = np.ceil(shapely.bounds([one.footprint for one in known]) / STEP_M).astype(int)
    steps = np.concatenate([np.mgrid[west:east, south:north].reshape(2, -1).T for west, south, east, north in boxes])
    points = shapely.points(STEP_M * np.unique(steps, axis=0))
    truths, rows = tops(solids, points), []
    shapes = in_metres(as_array(one.geometry for one in extract.buildings), extract.region.frame)
    block = np.unique(shapely.get_coordinates(shapely.centroid(shapes)) // 60, axis=0, return_inverse=True)[1]
    for seed, side in np.ndindex(3, 2):
        is_hidden = np.random.default_rng(seed).integers(2, size=block.max() + 1)[block] == side
        bare = [
            one._replace(tags={key: one.tags[key] for key in KEPT if key in one.tags}) if hide else one
            for one, hide in zip(extract.buildings, is_hidden, strict=True)
        ]
        guesses = tops(build_city(asked, replace(extract, buildings=bare)).solids, points)
        rows += [
            (np.log(guess.height_m / truth.height_m), guess.height_sigma or np.nan)
            for guess, truth in zip(guesses, truths, strict=True)
            if guess and truth and guess.height_source == "default" != truth.height_source
        ]
    whole = {one.osm_id for one in extract.buildings if "building" in one.tags}
    return len(whole & {one.osm_id for one in known}), np.transpose(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("places", nargs="+", metavar="SOURCE@LAT,LON")
    parser.add_argument("--size", type=float, default=5000)
    arguments, missed = parser.parse_args(), []
    for place in arguments.places:
        source, _, centre = place.rpartition("@")
        region = Region(*map(float, centre.split(",")), arguments.size / 2)
        extract = select(survey_file(source_path(source, Path()), region, Osm()), region, source)
        count, (error, sigma) = errors(
            extract, Inputs(Params(buildings=Buildings(default_height_m=None)), Path()).world
        )
        bias, rms = error.mean(), np.sqrt(np.mean(error**2))
        z = np.sqrt(np.nanmean((error / sigma) ** 2))
        print(f"{Path(source).name}: {count:,} known, bias {np.expm1(bias):+.0%}, RMS {rms:.2f}, z {z:.2f}", flush=True)
        missed += [source] * bool(count >= ENOUGH and abs(np.expm1(bias)) > MOST_BIAS)
    if missed:
        raise SystemExit(f"The bias is over {MOST_BIAS:.0%} in {', '.join(missed)}.")


if __name__ == "__main__":
    main()
