"""Kernels from their sources. As a program, it takes a folder's ending and then a command line."""

import sys
from importlib import machinery


def interpret(*endings):
    """In folders whose paths end so, prefer sources to compiled modules from now on."""
    sources_first = machinery.FileFinder.path_hook(
        (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    )

    def hook(path):
        if not path.endswith(endings):
            raise ImportError
        return sources_first(path)

    sys.path_hooks.insert(0, hook)


if __name__ == "__main__":
    interpret(sys.argv.pop(1))
    from vermilion.cli.main import main

    main()
