"""YAML without its guesses: every scalar stays text, so `NO` is a name and `1:30` is no number."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import yaml

from hpcevo.errors import InputError
from hpcevo.readers.text import MAX_BYTES, FilePath, Parsed, Place, file_error

MAX_DEPTH = 30
_NOTHING = ("", "~", "null", "Null", "NULL")
_TAGS = (None, "!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "map", "seq")))
_TIGHT_KEY = re.compile(r"\w+:(?=\S)")
_JSON_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _Builder:
    """Works from the parser's events, so that a limit stops it before the cost is paid."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.line = 1
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its depth
        self.size = 0
        self.deepest = 0

    def take(self) -> Any:
        event = next(self.events)
        self.line = event.start_mark.line + 1
        return event

    def document(self) -> Any:
        content = None
        while not isinstance(event := self.take(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                if content is not None and getattr(event, "value", None) != "":
                    raise InputError("A second document starts here. Remove the '---' above it.")
                if (value := self.value(event, ())) is not None:
                    content = value
        return content

    def grow(self, size: int, depth: int) -> None:
        self.size += size
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f"It nests more than {MAX_DEPTH} deep. Check the brackets.")
        if self.size > MAX_BYTES:
            raise InputError(
                f"With its aliases written out, the file is beyond {MAX_BYTES / 1e6:g} MB."
            )

    def value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"The alias *{event.anchor:.40} has no finished &anchor above it. "
                    "If it is text, put it in quotes."
                )
            value, size, depth = self.anchors[event.anchor]
            self.grow(size, len(place) + depth)
            return value
        if event.tag not in _TAGS:
            raise InputError(f"The tag {event.tag!r:.60} is not supported. Remove it.")
        size, outer, self.deepest = self.size, self.deepest, 0
        self.grow(1 + len(getattr(event, "value", "")), len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NOTHING else event.value.strip()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(place)
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - size, self.deepest - len(place)
        self.deepest = max(self.deepest, outer)
        return value

    def sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := self.take(), yaml.SequenceEndEvent):
            self.lines[*place, len(items)] = self.line
            items.append(self.value(event, (*place, len(items))))
        return items

    def mapping(self, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while not isinstance(event := self.take(), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError("A key must be a name. Put text with brackets in quotes.")
            key = unicodedata.normalize("NFC", event.value.strip())
            if key in entries:
                raise InputError(
                    f"The key {key!r:.60} is also on line {self.lines[*place, key]}. Keep one."
                )
            self.grow(len(key), len(place))
            self.lines[*place, key] = self.line
            entries[key] = self.value(self.take(), (*place, key))
        merged = entries.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise InputError("'<<' needs a mapping, or a list of them.")
            entries = {**base, **entries}
        return entries


def parse_yaml(text: str, path: FilePath) -> Parsed:
    """Parse the text of the file at `path`, which messages name."""
    if text.lstrip().startswith("{"):  # JSON writes a rare character as two escapes; YAML cannot
        text = _JSON_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    builder = _Builder(yaml.parse(text, _LOADER))
    try:
        return Parsed(builder.document(), builder.lines)
    except InputError as error:
        raise file_error(path, builder.line, error) from None
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, path) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        problem = f"It holds the control character U+{error.character:04X}. Remove it."
        raise file_error(path, line, problem) from None


def with_spaces_after_keys(text: str) -> str:
    """The command line takes {low:1,high:2}, where YAML needs {low: 1,high: 2}."""
    if not re.search(r"[{,]\s*\w+:\S", text):
        return text
    brackets, cuts, previous = [], [0], ""
    with suppress(yaml.YAMLError):  # parsing will report it
        tokens: Iterable[Any] = yaml.scan(text, yaml.BaseLoader)
        for token in tokens:
            if token.id in ("{", "["):
                brackets.append(token.id)
            elif token.id in ("}", "]"):
                del brackets[-1:]
            is_key = (
                token.id == "<scalar>" and brackets[-1:] == ["{"] and previous in ("{", ",", "?")
            )
            if is_key and (key := _TIGHT_KEY.match(text, token.start_mark.index)):
                cuts.append(key.end())
            previous = token.id
            if len(brackets) > MAX_DEPTH:
                break
    return " ".join(text[start:end] for start, end in pairwise([*cuts, len(text)]))


def _syntax_error(error: yaml.MarkedYAMLError, text: str, path: FilePath) -> InputError:
    index = error.problem_mark.line if error.problem_mark else 0
    problem = error.problem
    if error.context_mark and error.context_mark.line != index:
        problem = f"{problem}, {error.context} from line {error.context_mark.line + 1}"
    if "\t" in "".join(text.split("\n")[index : index + 1]):
        fix = "Indent with spaces, not tabs."
    else:
        fix = "Check the indentation and brackets, and quote text that holds ': ', '[' or '{'."
    return file_error(path, index + 1, f"This is not valid YAML ({problem}). {fix}")
