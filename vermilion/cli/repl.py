"""The ptpython REPL. It is a process of its own, so nothing typed in it can stall an agent."""

import ast
import builtins
import sys
import traceback
from contextlib import suppress
from typing import Any

import numpy as np

import vermilion
from controlplane.model.errors import InputError, VermilionError
from vermilion.client.cluster import Cluster
from vermilion.run.folder import state_folder
from vermilion.scheduling.schedule import Schedule, render_schedule
from vermilion.text.readouts import Readout, render_readout

HELP = """\
{cluster}
  tor.inject(dst={dst}, rate="200Gbps")   tor.inject(dst={dst}, size="10MB")
  tor.schedule()   tor.matrix()   tor.voq()   tor.estimate()   tor.clear()
  cluster.status()   cluster.wait(periods=5)   cluster.inject("ring", load=0.5)
  cluster.kill("switch-0")   cluster.restart("switch-0")   cluster.loss(0.05)
`tor` is ToR {tor}, and cluster.tor({dst}) another. help(cluster) says more.
Tab completes, and Ctrl-D {leaving}."""


def _namespace(cluster: Cluster, tor: int | str) -> dict[str, Any]:
    return {"cluster": cluster, "tor": cluster.tor(tor), "vermilion": vermilion, "np": np}


def run_code(cluster: Cluster, tor: int | str, source: str) -> None:
    """Like the prompt, it prints the value of each expression."""
    namespace = _namespace(cluster, tor)
    try:
        statements = ast.parse(source, "<code>").body
    except SyntaxError as error:
        raise InputError(f"The code is not valid Python: {error}.") from None
    try:
        for statement in statements:
            exec(compile(ast.Interactive([statement]), "<code>", "single"), namespace)
    except (VermilionError, BrokenPipeError):
        raise
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == "<code>"
        ]
        where = f"line {lines[0]}: " if lines else ""
        raise VermilionError(f"{where}{type(error).__name__}: {error}") from None


def _picture(result: object) -> str:
    """Like `repr`, in colour where the terminal has it."""
    if isinstance(result, Schedule):
        return render_schedule(result, colour=None)
    return render_readout(result, colour=None) if isinstance(result, Readout) else repr(result)


def interact(cluster: Cluster, tor: int | str, leaving: str) -> None:
    from ptpython.repl import PythonRepl

    class Repl(PythonRepl):
        def _handle_exception(self, e: BaseException) -> None:
            if isinstance(e, VermilionError):
                print(f"error: {e}", file=sys.stderr)
            else:
                super()._handle_exception(e)

        def _compile_with_flags(self, code: str, mode: str) -> Any:
            if mode != "exec":
                return super()._compile_with_flags(code, mode)
            # As at Python's own prompt, each expression among statements is shown.
            flags = self.get_compiler_flags()
            statements = compile(code, "<stdin>", "exec", flags | ast.PyCF_ONLY_AST, True).body
            return compile(ast.Interactive(statements), "<stdin>", "single", flags, True)

        def show_expression(self, value: object) -> None:
            if value is not None:
                self._store_eval_result(value)
                self._show_result(value)

        def _show_result(self, result: object) -> None:
            # ptpython would colour a table as if it were Python code, and wrap it.
            if type(result).__module__.startswith("vermilion"):
                print(_picture(result), flush=True)
            else:
                super()._show_result(result)

    namespace = _namespace(cluster, tor) | {"__name__": "__main__", "__builtins__": builtins}
    history = None
    with suppress(OSError, RuntimeError):
        state_folder().mkdir(parents=True, exist_ok=True)
        (state_folder() / "history").touch()
        history = str(state_folder() / "history")
    repl = Repl(
        get_globals=lambda: namespace, get_locals=lambda: namespace, history_filename=history
    )
    repl.confirm_exit = False
    repl.show_status_bar = False
    index, tors = cluster.tor(tor).index, cluster._config.fabric.tors
    dst = (index + min(tors // 2 + 1, tors - 1)) % tors
    print(HELP.format(cluster=cluster, tor=index, dst=dst, leaving=leaving))
    sys.displayhook = repl.show_expression
    try:
        repl.run()
    finally:
        sys.displayhook = sys.__displayhook__
