"""How well missing heights are guessed: half of a map's known heights are hidden, by 60 m blocks, and compared.

    python benchmarks/heights.py sample:helsinki@60.1715,24.9443 city.osm.pbf@LAT,LON [--size 5000]

Bias and RMS are of the natural logarithm, weighted by area. `z` is the RMS of the errors in units of their stated σ.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from irsplan.params.world import Buildings, Osm
from irsplan.world.buildings.build import build_city
from irsplan.world.sources.extract import Extract, Region
from irsplan.world.sources.files import survey_file
from irsplan.world.sources.locations import source_path
from irsplan.world.sources.selection import select

ENOUGH, MOST_BIAS = 50, 0.15


def errors(extract: Extract, rules: Buildings) -> tuple[int, np.ndarray]:
    """Return the number of known heights, and each hidden one's error, area and σ, over six halves."""
    extract = replace(extract, buildings=[one for one in extract.buildings if "building" in one.tags])
    known = {one.osm_id: one for one in build_city(extract, rules).solids if one.height_source != "default"}
    centres_m = shapely.get_coordinates(shapely.centroid([one.footprint for one in known.values()]))
    block, rows = np.unique(centres_m // 60, axis=0, return_inverse=True)[1], []
    for seed, side in np.ndindex(3, 2):
        is_hidden = np.random.default_rng(seed).integers(2, size=block.max() + 1)[block] == side
        hidden = set(np.array(list(known))[is_hidden].tolist())
        bare = [
            one._replace(tags={"building": one.tags["building"]}) if one.osm_id in hidden else one
            for one in extract.buildings
        ]
        rows += [
            (np.log(one.height_m / known[one.osm_id].height_m), one.footprint.area, one.height_sigma or np.nan)
            for one in build_city(replace(extract, buildings=bare), rules).solids
            if one.osm_id in hidden
        ]
    return len(known), np.transpose(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("places", nargs="+", metavar="SOURCE@LAT,LON")
    parser.add_argument("--size", type=float, default=5000)
    arguments, missed = parser.parse_args(), []
    for place in arguments.places:
        source, _, centre = place.rpartition("@")
        region = Region(*map(float, centre.split(",")), arguments.size / 2)
        extract = select(survey_file(source_path(source, Path()), region, Osm()), region, source)
        count, (error, area_m2, sigma) = errors(extract, Buildings(default_height_m=None))
        bias, rms = np.average(error, weights=area_m2), np.sqrt(np.average(error**2, weights=area_m2))
        z = np.sqrt(np.nanmean((error / sigma) ** 2))
        print(f"{Path(source).name}: {count:,} known, bias {np.expm1(bias):+.0%}, RMS {rms:.2f}, z {z:.2f}", flush=True)
        missed += [source] * bool(count >= ENOUGH and abs(np.expm1(bias)) > MOST_BIAS)
    if missed:
        raise SystemExit(f"The bias is over {MOST_BIAS:.0%} in {', '.join(missed)}.")


if __name__ == "__main__":
    main()
