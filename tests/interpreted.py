"""Compiled modules from their sources. As a program, it takes a folder and then a command line."""

import sys
from importlib import machinery
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def interpret(*folders):
    """Within those folders of the checkout, prefer sources to compiled modules from now on."""
    sources_first = machinery.FileFinder.path_hook(
        (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    )

    def hook(path):
        if not any(Path(path).resolve().is_relative_to(ROOT / folder) for folder in folders):
            raise ImportError
        return sources_first(path)

    sys.path_hooks.insert(0, hook)


if __name__ == "__main__":
    interpret(*sys.argv.pop(1).split(","))
    from vermilion.cli.main import main

    main()
