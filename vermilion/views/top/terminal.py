"""The live view's loop, and its hold on the terminal."""

import math
import os
import select
import shutil
import signal
import sys
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from vermilion.client.attachment import Attachment
from vermilion.text.heatmap import wants_colour
from vermilion.views.top.screen import draw_frame
from vermilion.views.top.watcher import Sample, Watcher

REFRESH_NS = 1_000_000_000
_NS_PER_AGENT = 20_000_000  # so that a large cluster is asked no more often in all
# Agents are idle here: the period's rows have been passed on, and computing has not begun.
_BEAT_PERIODS = 0.38
_GLANCE_S = 0.2  # between looks at the terminal's size


def _wait_s(attached: Attachment, least_ns: int) -> float:
    """Until the first beat that is at least that far off."""
    period_ns, now_ns = attached.config.wall_period_ns, attached.roster().now_ns
    beat = math.ceil((now_ns + least_ns) / period_ns - _BEAT_PERIODS) + _BEAT_PERIODS
    return max(0.0, beat * period_ns - now_ns) / 1e9


def print_once(attached: Attachment) -> None:
    """For a pipe or a file. Rates take two readings, unless periods are too long to wait for."""
    watcher = Watcher(attached)
    if attached.config.wall_period_ns > 2 * REFRESH_NS:
        sample = watcher.sample(on_beat=False)
    else:
        for least_ns in (0, REFRESH_NS // 2):
            time.sleep(_wait_s(attached, least_ns))
            sample = watcher.sample(on_beat=True)
    width, height = shutil.get_terminal_size()
    print("\n".join(draw_frame(sample, width, height, colour=False, hint="")))


def watch(attached: Attachment) -> None:
    """Until the user quits. Raises if the cluster stops first."""
    os.nice(10)  # drawing must never take a core from an agent
    watcher = Watcher(attached)
    refresh_ns = max(REFRESH_NS, _NS_PER_AGENT * len(attached.names))
    with suppress(KeyboardInterrupt), _whole_screen():
        sample, least_ns = watcher.sample(on_beat=False), 0
        while True:
            wait_s, longest_s = _wait_s(attached, least_ns), 2 * refresh_ns / 1e9
            if _show_until_quit(sample, min(wait_s, longest_s)):
                return
            on_beat = wait_s <= longest_s
            sample = watcher.sample(on_beat=on_beat)
            least_ns = refresh_ns * 9 // 10 if on_beat else 0


def _window_size() -> os.terminal_size:
    """The terminal's own, since COLUMNS and LINES do not follow a window that is resized."""
    size = os.get_terminal_size()
    return size if all(size) else shutil.get_terminal_size()


def _show_until_quit(sample: Sample, seconds: float) -> bool:
    until, drawn_size = time.monotonic() + seconds, None
    keyboard = [sys.stdin] if sys.stdin.isatty() else []
    while drawn_size is None or time.monotonic() < until:
        if (size := _window_size()) != drawn_size:
            drawn_size = size
            hint = "q quits" if keyboard else ""
            lines = draw_frame(sample, size.columns, size.lines, colour=wants_colour(), hint=hint)
            # Each line is cleared first: clearing after a full one would take its last character.
            _write("".join(f"\x1b[{n};1H\x1b[K{line}" for n, line in enumerate(lines, start=1)))
            _write(f"\x1b[{len(lines) + 1};1H\x1b[J" * (len(lines) < size.lines))
        left_s = max(0.0, min(_GLANCE_S, until - time.monotonic()))
        if select.select(keyboard, [], [], left_s)[0]:
            keys = os.read(sys.stdin.fileno(), 64)
            if keys in (b"", b"\x1b", b"\x04") or b"q" in keys.lower():
                return True
    return False


@contextmanager
def _whole_screen() -> Iterator[None]:
    saved = termios.tcgetattr(sys.stdin) if sys.stdin.isatty() else None

    def take() -> None:
        if saved:
            tty.setcbreak(sys.stdin)
        _write("\x1b[?1049h\x1b[?25l")

    def give_back() -> None:
        _write("\x1b[?25h\x1b[?1049l")
        if saved:
            termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, saved)

    def suspend(*_: object) -> None:
        give_back()
        signal.raise_signal(signal.SIGSTOP)
        take()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGTSTP, suspend)
    take()
    try:
        yield
    finally:
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        give_back()


def _write(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()
