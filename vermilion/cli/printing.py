"""Printing a command's result, as words or as JSON."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from vermilion.analysis.report import Report


def print_json(document: object) -> None:
    import msgspec

    print(msgspec.json.format(msgspec.json.encode(document)).decode())


def end_with_report(report: "Report", as_json: bool) -> None:
    from vermilion.analysis.text import render_report
    from vermilion.text.terminal import say

    if as_json:
        print_json(report)
        for warning in report.warnings:
            for line in f"warning: {warning}".split("\n"):
                say(line)
    else:
        print(render_report(report))
    if report.exit_status:
        raise typer.Exit(report.exit_status)
