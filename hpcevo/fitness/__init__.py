"""Scores. A fitness of your own is a function like `bistability`."""

from hpcevo.fitness._bistability import bistability

__all__ = ["bistability"]
