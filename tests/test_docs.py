"""The manual's Python examples run, its links lead somewhere, and it names the whole public interface."""

import re

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import irsplan
from small_scenes import free_space


def test_the_python_examples(checkout, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (checkout / "docs/python.md").read_text(), re.DOTALL):
        exec(example, names)
    gains, params, plan = names["gains"], names["params"], names["plan"]

    reflected = [(s.tiles * 256) ** 2 * gains.kappa[s.site, s.height_index, s.orientation_index] for s in plan.surfaces]
    assert plan.status == "optimal"
    assert np.min(gains.beta) < 10**-9.8 <= np.min(gains.beta + sum(reflected))
    assert names["cheaper"].cost <= plan.cost <= names["scored"].cost
    assert irsplan.evaluate(gains, plan.surfaces, params).cost == sum(5 + s.tiles for s in plan.surfaces)
    assert names["paths"].gain[0] == pytest.approx(free_space(np.linalg.norm([53, 5, 18.5])))

    assert names["cells"].crs == "EPSG:4326"
    assert names["cells"]["power_after_dbm"].min() >= -68
    assert names["a"].shape[:5] == (1, len(plan.surfaces), 1, 1, 1)

    for stage in ("solve", "report"):
        irsplan.run_stage(stage, irsplan.make_params({"plan.methods": ["exact"]}, params), "esplanadi")
    assert "Esplanadi" in (tmp_path / "esplanadi/results/report.html").read_text()


def test_every_public_name_loads_and_is_documented(checkout):
    manual = (checkout / "docs/python.md").read_text()
    for name in irsplan.__all__:
        assert getattr(irsplan, name).__name__ == name
        assert re.search(f"`{name}[`(]", manual), name


def test_every_link_leads_to_a_file_and_a_heading(checkout):
    for page in (checkout / "README.md", *(checkout / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (file or page.name)
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page


def test_the_notebook_runs_and_shows_its_plots(checkout, tmp_path):
    notebook = nbformat.read(checkout / "examples/scene_to_channels.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in shown) == 2
    assert any(re.match(r"optimal: cost \d+, coverage from \d?\d% to 100%", output.get("text", "")) for output in shown)
    assert (tmp_path / "canyon/channels.mat").is_file()
