import pytest
from irsplan.stages import report

from report.example import write_example, write_network


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """A folder in which the report stage has run on the example."""
    root = tmp_path_factory.mktemp("reported")
    report.run(root, write_example(root))
    return root


@pytest.fixture(scope="session")
def networked(tmp_path_factory):
    """The same for the example with a network."""
    root = tmp_path_factory.mktemp("networked")
    report.run(root, write_network(root))
    return root
