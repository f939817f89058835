import matplotlib.image
import numpy as np
import shapely

from irsplan.model.inputs import Inputs
from irsplan.params.reference import render_params
from irsplan.project import outputs
from irsplan.report.preview import draw_preview
from irsplan.world.model import World
from layout.towns import block, lay_out, town_params, write_features


def make_workspace(root, *settings):
    tower = {"building": "yes", "height": 30}
    write_features(root / "town.geojson", (shapely.box(-42, 28, -28, 42), tower), (shapely.box(0, 0, 10, 10), tower))
    (root / "params.yaml").write_text(render_params(town_params("osm.source=town.geojson", *settings)), "utf-8")


def test_preview_draws_and_counts_without_running_a_stage(cli, tmp_path):
    make_workspace(tmp_path, r"area.name='$\frac{ 北京 $'")
    result = cli("preview", tmp_path)
    assert "15 outdoor squares of 16" in result.stdout
    assert "cover only part of the area" in result.stderr and "Target squares beyond" not in result.stderr
    assert matplotlib.image.imread(tmp_path / "results/preview.png").std() > 0.05
    assert not (tmp_path / outputs.SCENE).exists() and not list(tmp_path.rglob("*.npz"))


def test_a_layout_that_fails_is_still_drawn(cli, tmp_path):
    make_workspace(tmp_path, "base_station={row: 5, column: 6}")
    assert "roof is 30 m high" in cli("preview", cwd=tmp_path, succeeds=False).stderr
    assert (tmp_path / "results/preview.png").is_file()


def test_the_numbers_stand_at_their_rows_and_columns(tmp_path):
    solids = [block(-50, 40, -40, 50, 20)]
    axes = draw_preview(World(solids), Inputs(town_params(), tmp_path), lay_out(solids)).axes[0]
    assert {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}["3"] == -25
    assert {label.get_text(): label.get_position()[1] for label in axes.get_yticklabels()}["3"] == 25
    (image,) = axes.images
    assert list(image.get_extent()) == [-50, 50, -50, 50]
    assert np.argwhere(image.get_array()[..., 3]).tolist() == [[r, c] for r in range(4) for c in range(4) if r or c]


def test_a_site_with_its_own_azimuths_is_drawn_facing_them(tmp_path):
    (tmp_path / "sites.csv").write_text("id,x_m,y_m,azimuths_deg\npole,-50,50,90 180\n")
    settings = ["sites={rule: file, file: sites.csv}"]
    figure = draw_preview(World([]), Inputs(town_params(*settings), tmp_path), lay_out([], *settings, root=tmp_path))
    ticks = next(one for one in figure.axes[0].collections if one.zorder == 4).get_segments()
    assert [np.sign((end - start).round(6)).tolist() for start, end in ticks] == [[1, 0], [0, -1]]
