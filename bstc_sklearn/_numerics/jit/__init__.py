"""How the core is compiled and cached."""
