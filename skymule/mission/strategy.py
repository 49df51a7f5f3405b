"""The ways of deciding who flies where."""

from enum import StrEnum


class Strategy(StrEnum):
    FLEET = "fleet"
    GREEDY = "greedy"
    ONE_SIDE = "one-side"
    RANDOM = "random"
