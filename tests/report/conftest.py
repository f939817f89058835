import pytest

from irsplan.project.exports import write_report
from report.example import example, networked_example


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """A folder in which the report stage has run on the example."""
    root = tmp_path_factory.mktemp("reported")
    write_report(root, example())
    return root


@pytest.fixture(scope="session")
def networked(tmp_path_factory):
    """The same for the example with a network."""
    root = tmp_path_factory.mktemp("networked")
    write_report(root, networked_example(root))
    return root
