"""Text for terminals."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

Notify = Callable[[str], None]


def printable(text: str, most: int | None = None) -> str:
    """A user's text with nothing in it that a terminal would act on, cut to `most` characters."""
    if most is not None and len(text) > most:
        text = text[: max(most - 3, 0)] + "..."[:most]
    return "".join(character if character.isprintable() else "?" for character in text)


def say(line: str) -> None:
    """To standard error, in one write, since many agents may share it."""
    sys.stderr.write(printable(line) + "\n")
    sys.stderr.flush()


def notify(notice: str) -> None:
    say(f"notice: {notice}")


def show(text: str) -> None:
    """Print a result, which may hold characters that this terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    print(text.encode(encoding, "replace").decode(encoding))


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], object]]:
    """Gives the function that advances it. Without a terminal nothing is shown."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = SpinnerColumn(finished_text=""), *Progress.get_default_columns()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(title, total=total))
