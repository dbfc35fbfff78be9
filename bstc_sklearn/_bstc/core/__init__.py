"""BSTC's numeric core: arrays in, arrays out, and no labels."""
