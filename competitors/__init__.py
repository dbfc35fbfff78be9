"""The models that BSTC is compared with."""
