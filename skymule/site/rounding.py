"""Figures that a message compares."""

_MOST_DECIMALS = 9


def shown_apart(one: float, other: float, decimals: int = 0) -> tuple[str, str]:
    """Both with so many decimals, or with as many more as it takes to show that they differ."""
    needed = (n for n in range(decimals, _MOST_DECIMALS) if f"{one:z.{n}f}" != f"{other:z.{n}f}")
    decimals = next(needed, decimals)
    return f"{one:z.{decimals}f}", f"{other:z.{decimals}f}"
