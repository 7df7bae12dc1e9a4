"""The rows of a cell's state that all solvers share. A solver's own follow its variables."""

STATUS = 0
SAMPLE = 1  # the index of the sample that the cell is heading for
LEFT = 2  # the time until that sample
DT = 3
STEPS = 4  # events or steps so far
LIMIT = 5
RANDOM = 6  # four words of generator state
VARIABLES = 10
