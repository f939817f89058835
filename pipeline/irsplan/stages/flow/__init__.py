"""How the stages hang together: their files, what each is made from, and the one check against stale results."""
