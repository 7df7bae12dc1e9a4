"""Mutation and selection. Nothing here knows where cells are scored or stored."""
