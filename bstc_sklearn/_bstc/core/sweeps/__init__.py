"""The samplers, each a sequence of moves."""
