import pytest

from irsplan.project.create import create_workspace
from pipeline.town import SETTINGS, town_osm


@pytest.fixture(scope="session")
def make_town():
    def make(root, **options):
        (root / "osm").mkdir(parents=True)
        (root / "osm/town.osm").write_text(town_osm())
        create_workspace(root, osm_file=root / "osm/town.osm", settings=SETTINGS, **options)
        return root

    return make


@pytest.fixture
def town(make_town, tmp_path):
    """A workspace that has not run yet."""
    return make_town(tmp_path / "town")
