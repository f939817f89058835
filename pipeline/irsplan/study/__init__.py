"""Many plans for one gain table: the frontier of cost against coverage, and the paper's experiments."""
