"""From a workspace's parameters and files to the values that the library takes, for several stages and commands."""
