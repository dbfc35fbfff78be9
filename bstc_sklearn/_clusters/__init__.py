"""The result of any clusterer, and the tables made from it."""
