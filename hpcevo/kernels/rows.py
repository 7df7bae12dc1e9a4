"""The rows of a cell's state that all solvers share. A solver's own follow its variables."""

STATUS = 0
SAMPLE = 1  # the index of the sample that the cell is heading for
LEFT = 2  # the time until that sample
DT = 3
STEPS = 4  # events or steps so far
LIMIT = 5
RANDOM = 6  # four words of generator state
VARIABLES = 10
QUEUE_ROWS = 4  # that stand for one queue


class Layout:
    """Hands out the rows that follow a solver's variables."""

    def __init__(self, variables: int) -> None:
        self.own_rows = variables
        self.symbols: dict[str, str] = {}  # the kernel's text for each symbol that a row holds
        self.queues: list[int] = []  # the first row of each

    def take(self, count: int = 1) -> int:
        """The first of `count` new rows. They start at 0."""
        self.own_rows += count
        return VARIABLES + self.own_rows - count

    def take_queue(self) -> int:
        """The first row of a new queue (queues.py). It starts empty."""
        self.queues.append(self.take(QUEUE_ROWS))
        return self.queues[-1]

    def take_for(self, name: str) -> int:
        """A new row, which expressions can read as the symbol `name`."""
        self.symbols[name] = f"rows[{(row := self.take())}]"
        return row
