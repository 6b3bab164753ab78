"""The switches for debugging, which the environment variable FASTDIRAC_DEBUG lists with commas between them."""

import os

SWITCHES = ("print", "check")


def switches() -> list[str]:
    """With "print", each program is written to stderr. With "check", its operands are proven to stay in bounds."""
    chosen = os.environ.get("FASTDIRAC_DEBUG", "").lower().replace(",", " ").split()
    if unknown := [word for word in chosen if word not in SWITCHES]:
        raise ValueError(f'FASTDIRAC_DEBUG must be "print", "check" or "print,check", got {unknown[0]!r}. Or unset it.')
    return chosen
