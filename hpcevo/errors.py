"""Errors that carry a message for the user, and are shown without a traceback."""

import difflib
import warnings
from collections.abc import Iterable, Mapping


class HpcevoError(Exception):
    """Something went wrong that the user can put right."""


class InputError(HpcevoError, ValueError):
    """A circuit, setting or argument is wrong. The message gives the cause and the fix."""


class StoreError(HpcevoError):
    """A run's store cannot be read or written."""


class Labelled(list[str]):
    """Names, some of which people know by a label, as they know the id M by "PER mRNA"."""

    def __init__(self, names: Iterable[str], labels: Mapping[str, str]) -> None:
        super().__init__(names)
        self.labels = labels


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    names, labels = list(known), known.labels if isinstance(known, Labelled) else {}

    def shown(option: str, quote: str = "") -> str:
        return f"{quote}{option}{quote}" + (f" ({labels[option]})" if option in labels else "")

    if near := _nearest(str(name)[:100], names, labels):
        offered = " or ".join(shown(option, "'") for option in near[:6])
        return f"Did you mean {offered}{', or another like them' if len(near) > 6 else ''}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {', '.join(map(shown, names[:20]))}{', ...' if len(names) > 20 else ''}."


def _nearest(typed: str, names: list[str], labels: Mapping[str, str]) -> list[str]:
    """An SBML reaction's own parameter Vs is called rM_Vs, so a name's end counts as a match."""
    folded = typed.casefold()
    by_spelling = {labels[n].casefold(): n for n in names if n in labels}
    by_spelling |= {name.casefold(): name for name in names}
    return (
        [n for n in names if labels.get(n) == typed or n.endswith(f"_{typed}")]
        or [n for n in names if folded in (n.casefold(), labels.get(n, n).casefold())]
        or [n for n in names if n.casefold().endswith(f"_{folded}")]
        or [by_spelling[near] for near in difflib.get_close_matches(folded, by_spelling, n=1)]
    )


class HpcevoWarning(UserWarning):
    """A result may not mean what the user hopes."""


def warn(message: str) -> None:
    warnings.warn(message, HpcevoWarning, stacklevel=2)
