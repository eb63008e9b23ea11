"""Changes a finished run's logs, and reports on what is left."""

import json

from vermilion.analysis.report import analyse
from vermilion.run.folder import open_run


def rewrite(folder, agent, change):
    path = folder / "logs" / f"{agent}.jsonl"
    lines = change([json.loads(line) for line in path.read_text().splitlines()])
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


def alter(folder, agent, event, period, fields):
    def change(lines):
        line = [line for line in lines if (line["event"], line["period"]) == (event, period)][-1]
        line.update({key: new(line[key]) if callable(new) else new for key, new in fields.items()})
        return lines

    rewrite(folder, agent, change)


def report(folder):
    return analyse(open_run(folder)).report
