"""The commands under one name, and what becomes of errors."""

import opcode
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..files.messages import TableError
from ..numerics.wording import speaking_of_flags
from .deconvolve.command import deconvolve
from .flags import UsageError, overridden, with_flag_groups
from .growth.command import growth
from .messages import tell
from .survival.command import survival
from .warranty.command import warranty

_OUR_FAULT, _MISTAKE = 1, 2
_RENAMED = {"p": "--quantile", "t": "--at", "tau": "--rmst", "target": "--target-mtbf"}
"""Any other flag has the name of the argument that it sets."""

# Rich's help cuts long flags short on a narrow terminal.
app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for _command in (survival, growth, deconvolve, warranty):
    app.command()(with_flag_groups(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tte-jax {__version__}")
        raise typer.Exit


@app.callback()
def _tte(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Time-to-event estimates from a CSV, TSV, workbook or Parquet file, for every group at once."""


def main(args: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    args = list(sys.argv[1:] if args is None else args) or ["--help"]
    try:
        tte: Any = typer.main.get_command(app)
        parameters = tte.commands[args[0]].params if args[0] in tte.commands else []
        for text in overridden(parameters, args[1:]):
            tell("warning", text)
        flags = {each.name: each.opts[0] for each in parameters if each.opts[0].startswith("--")}
        with speaking_of_flags(flags | _RENAMED):
            return tte.main(args, prog_name="tte", standalone_mode=False) or 0
    except typer.TyperException as error:
        tell("error", getattr(error, "format_message", error.__str__)())
    except (TableError, UsageError) as error:
        tell("error", str(error))
    except MemoryError:
        tell("error", "There is not enough memory. Fit fewer groups at a time, or longer periods, as with --weekly.")
    except Exception as error:
        if not _is_refusal(error):
            traceback.print_exception(error)
            tell("error", f"This is a fault in tte-jax {__version__}, and not in your file or flags. Please report it.")
            return _OUR_FAULT
        tell("error", str(error))  # the estimators check their own options
    finally:
        _flush()
    return _MISTAKE


def _is_refusal(error: Exception) -> bool:
    """Whether a ``raise`` of ours made this ValueError. NumPy, JAX and Python raise theirs where we have gone wrong."""
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    if last is None or not isinstance(error, ValueError):
        return False
    code = last.tb_frame.f_code
    is_ours = Path(code.co_filename).is_relative_to(Path(__file__).parents[1])
    # Compiled code has no frame, so its errors end in ours too, but at a call or an operator.
    return is_ours and code.co_code[last.tb_lasti] == opcode.opmap["RAISE_VARARGS"]


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            # Python would try again at exit, and print the failure.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
