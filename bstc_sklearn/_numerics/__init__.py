"""Compiling, linear algebra, random variates and averages, which know nothing of any model."""
