"""The commands under one name, and what becomes of errors."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from .. import __version__
from ..files.messages import TableError
from .deconvolve.command import deconvolve
from .flags import UsageError, with_flag_groups
from .growth.command import growth
from .messages import in_flags, tell
from .survival.command import survival
from .warranty.command import warranty

_MISTAKE = 2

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
        return typer.main.get_command(app).main(args, prog_name="tte", standalone_mode=False) or 0
    except typer.TyperException as error:
        tell("error", getattr(error, "format_message", error.__str__)())
    except (TableError, UsageError) as error:
        tell("error", str(error))
    except ValueError as error:
        # The estimators check their own options, and name them as Python does.
        tell("error", in_flags(str(error)))
    except MemoryError:
        tell("error", "There is not enough memory. Fit fewer groups at a time, or longer periods, as with --weekly.")
    finally:
        _flush()
    return _MISTAKE


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            # Python would try again at exit, and print the failure.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
