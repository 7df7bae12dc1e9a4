"""Find where a continuous path turns a trigger, also if it turns back within the step."""

from collections.abc import Mapping, Sequence

from hpcevo.circuits.bounds import Range, bounds
from hpcevo.circuits.expression import Expr, any_of, apply
from hpcevo.circuits.syntax import as_condition
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.paths import Path, Piece

_MOST_PIECES = 400  # of one step; a band at the limit of precision takes about 150
_FINEST, _LOCATED = 2.0**-52, 1e-9  # shares of a step


def may_turn(trigger: Expr, ranges: Mapping[Expr, Range]) -> Expr:
    surely, possibly = bounds(as_condition(trigger), ranges)
    return apply("and", possibly, apply("not", surely))


class Crossings:
    """Of those `triggers` that read a species."""

    def __init__(self, species: Sequence[str], triggers: Sequence[Expr]) -> None:
        self.triggers = [t for t in dict.fromkeys(triggers) if not t.symbols.isdisjoint(species)]
        self.piece = Piece(species, self.triggers)

    def __bool__(self) -> bool:
        return bool(self.triggers)

    def write_search(self, writer: Writer, path: Path, cuts: str, locates: str) -> None:
        """Set where the step `crosses` a threshold that matters, and where it `grazes` one.

        Lanes in `cuts` get the `share` of the step at which a trigger has turned that would turn
        back unseen. If they are in `locates` too, that is where any trigger first turns.
        """
        writer.write(f"""
            seeking, locates = {cuts}, {locates}
            crosses = grazes = seeking
            behind = zeros_like(h)
            share = reach = behind + 1.0
        """)
        with writer.block(f"for attempt in range({_MOST_PIECES}):"):
            writer.write("ahead = minimum(behind + reach, 1.0)")
            for k in (1, 2, 3):
                writer.write(f"inner{k} = fma(ahead - behind, {k / 4}, behind)")
            shares = ["behind", "inner1", "inner2", "inner3", "ahead"]
            self.piece.write_points(writer, path, shares)
            self._write_tests(writer)
            writer.write(f"""
                if attempt == 0: crosses, grazes = turned | across, hidden
                narrows = (hidden & (reach > {_FINEST})) | (turned & locates & (reach > {_LOCATED}))
                found = seeking & turned & ~narrows
                share, behind = where(found, ahead, share), where(narrows, behind, ahead)
                reach = reach * where(narrows, 0.5, 2.0)
                seeking = seeking & ~found & (behind < 1.0)
                if not lane_set(seeking): break
            """)

    def _write_tests(self, writer: Writer) -> None:
        """Bounds clear most pieces cheaply, but are too wide where a species is read twice."""
        piece = self.piece
        unseen = {
            trigger: apply(
                "and", may_turn(trigger, piece.ranges), apply("not", piece.differs(trigger))
            )
            for trigger in self.triggers
        }
        writer.test_each("turned", any_of(map(piece.differs, self.triggers)), {})
        writer.test_each("hidden", any_of(unseen.values()), {})
        writer.write("across = hidden")
        with writer.block("if lane_set(hidden):"):
            for name, test in (("across", piece.crosses), ("neared", piece.grazes)):
                options = (apply("and", unseen[t], test(t)) for t in self.triggers)
                writer.test_each(name, any_of(options), {})
            writer.write("hidden = across | neared")
