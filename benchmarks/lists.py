"""Time `irsplan check` with the longest site list that it takes, and with one that is far too long.

python benchmarks/lists.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.rules import MAX_SITES
from irsplan.params.world import Area

TOO_LONG = 800_000  # just under the 50 MB that a table may have


def write_sites(path: Path, count: int) -> None:
    random, area = np.random.default_rng(0), Area()
    frame = LocalFrame(*area.centre or (0, 0))
    latitudes, longitudes = frame.to_geographic(*random.uniform(-area.size_m / 2, area.size_m / 2, (2, count)))
    numbers = zip(latitudes, longitudes, *random.uniform((4, 0, 1), (20, 360, 900), (count, 3)).T, strict=True)
    rows = ("site-{},{:.7f},{:.7f},{:.1f},{:.0f},{:.2f},16".format(at, *row) for at, row in enumerate(numbers))
    path.write_text("\n".join(["id,latitude,longitude,heights_m,azimuths_deg,site_cost,max_tiles", *rows]))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        (root / "params.yaml").write_text("sites: {rule: file, file: sites.csv}\n")
        for count in (MAX_SITES, TOO_LONG):
            write_sites(root / "sites.csv", count)
            started = time.monotonic()
            result = subprocess.run(
                [sys.executable, "-m", "irsplan", "check"], cwd=root, capture_output=True, text=True
            )
            outcome = f"refused ({result.stderr.strip().splitlines()[-1].strip()})" if result.returncode else "accepted"
            print(f"{count:,} sites: {time.monotonic() - started:.1f} s, {outcome}", flush=True)


if __name__ == "__main__":
    main()
