"""Fit a circuit to measured cells. It knows no store and no Ray."""
