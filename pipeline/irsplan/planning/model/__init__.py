"""From a scenario to the general problem of rows and options, and the clipped model of that."""
