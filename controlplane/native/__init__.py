"""Types for compiled modules: Python that Cython compiles, and that also runs as it stands.

A module is compiled if its first line is a `# cython:` comment.
"""

from types import ModuleType


def are_compiled(*modules: ModuleType) -> bool:
    return not any(str(module.__file__).endswith(".py") for module in modules)
