"""Parameters of the element-level check."""

from irsplan.params.section import Section


class Verify(Section):
    """The settings of `irsplan verify`."""
