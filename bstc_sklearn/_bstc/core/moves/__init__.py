"""Updates that each leave the posterior as it is."""
