"""The model: its data, state and draws, and the pieces of its density."""
