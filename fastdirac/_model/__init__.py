"""Validated descriptions: grids, equations and schemes. Nothing here is compiled."""
