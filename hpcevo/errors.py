"""Errors that carry a message for the user, and are shown without a traceback."""

import difflib
import warnings
from collections.abc import Iterable


class HpcevoError(Exception):
    """Something went wrong that the user can put right."""


class InputError(HpcevoError, ValueError):
    """A circuit, setting or argument is wrong. The message gives the cause and the fix."""


class StoreError(HpcevoError):
    """A run's store cannot be read or written."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    if near := difflib.get_close_matches(str(name).casefold()[:100], folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


class HpcevoWarning(UserWarning):
    """A result may not mean what the user hopes."""


def warn(message: str) -> None:
    warnings.warn(message, HpcevoWarning, stacklevel=2)
