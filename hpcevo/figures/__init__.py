"""Figures, drawn from a store alone.

A task's row names its `figure(step, data)`. A module in paper/ is named for an experiment's
`figure` key. Its `figures(stored)` gives figures by file name, or none if the run lacks what they
show.
"""
