"""`python -m irsplan`."""

from irsplan.cli import main

main()
