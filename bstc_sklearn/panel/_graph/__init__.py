"""Maps and neighbour graphs, matched to the areas by label."""
