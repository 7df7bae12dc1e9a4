"""How a cell's simulation ended. The numbers are stored, so they never change."""

from enum import IntEnum


class Status(IntEnum):
    PENDING = -1
    SUCCESS = 0
    NEGATIVE_PROPENSITY = 1
    NOT_FINITE = 2  # a rate or a concentration overflowed, or is undefined
    STEP_LIMIT = 3
    BAD_INITIAL_VALUE = 4
    BAD_FITNESS = 5
    ENDLESS_EVENTS = 6  # they set each other off at one instant, without end
    BAD_ASSIGNMENT = 7  # an event's value is not finite, or is a negative number of molecules
    QUEUE_FULL = 8  # more was under way, or had to be remembered, than a queue may hold
    BAD_DELAY = 9  # it is negative, or not finite
