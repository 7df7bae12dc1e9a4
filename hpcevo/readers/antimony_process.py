"""The `antimony` package in its own process, as it has global state and some texts crash it.

This script reads Antimony text and prints its SBML, or else the error. Given a pattern too, it
prints the line of the text from which on that output matches.
"""

import json
import re
import sys
from bisect import bisect_left

REFUSED = 3  # the exit code for a mistake in the text


def translate(text: str) -> tuple[bool, str]:
    """Whether it worked, and the SBML or the error."""
    import antimony

    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(f"{text}\n") >= 0:
        return True, antimony.getSBMLString(antimony.getMainModuleName())
    try:
        error = antimony.getLastError()
    except UnicodeDecodeError:  # it quotes half a character
        return False, "Outside comments and quotes, it takes only ASCII. Write beta for β."
    # Its own count skips the lines within comments, and puts many mistakes at the end.
    return False, " ".join(re.sub(r"^Error in model string, line \d+:", "", error).split())


def first_line(text: str, pattern: str) -> int | None:
    lines = text.split("\n")

    def matches(count: int) -> bool:
        start = "\n".join(lines[:count])
        worked, output = translate(start)
        if not worked and not re.search(pattern, output):  # it may be cut within a model
            output = translate(f"{start}\nend")[1]
        return bool(re.search(pattern, output))

    line = bisect_left(range(len(lines) + 1), True, lo=1, key=matches)
    return line if line <= len(lines) else None


if __name__ == "__main__":
    text, pattern = json.load(sys.stdin)
    worked, output = (True, str(first_line(text, pattern) or "")) if pattern else translate(text)
    sys.stdout.buffer.write(output.encode(errors="replace"))
    sys.exit(0 if worked else REFUSED)
