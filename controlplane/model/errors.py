"""Errors that reach the user as one sentence, never as a traceback."""

import difflib
from collections.abc import Iterable


class VermilionError(Exception):
    """Something failed that was not the input's fault. The command line exits with status 1."""


class InputError(VermilionError, ValueError):
    """Bad input or usage. The command line exits with status 2."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likely one suggested."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}."
    return InputError(f"Unknown {what} {name!r}; {hint}")
