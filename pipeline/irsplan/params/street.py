"""Parameters of the propagation model, and of the measurements that it is held against."""

from irsplan.params.section import Section


class Propagation(Section):
    """The propagation model."""


class Measurements(Section):
    """A drive test."""
