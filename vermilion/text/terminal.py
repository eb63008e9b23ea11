"""Text for terminals."""

import sys


def printable(text: str, most: int | None = None) -> str:
    """A user's text with nothing in it that a terminal would act on, cut to `most` characters."""
    if most is not None and len(text) > most:
        text = text[: max(most - 3, 0)] + "..."[:most]
    return "".join(character if character.isprintable() else "?" for character in text)


def notify(notice: str) -> None:
    print(f"notice: {printable(notice)}", file=sys.stderr)
