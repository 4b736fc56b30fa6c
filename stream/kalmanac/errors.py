"""Errors that a user can cure. Each message names the place, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class KalmanacError(Exception):
    """A bad file, setting or stored state. Commands print the message, with no traceback."""


class RecordError(KalmanacError):
    """A record that cannot be used. It goes to `rejected`, and the stream goes on."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to a misspelt one."""
    spellings = {choice.lower(): choice for choice in choices}
    if not spellings:
        return "There is none to choose from."
    [match] = get_close_matches(word.lower(), spellings, n=1, cutoff=0)
    return f"Did you mean {spellings[match]!r}?"
