"""The `dpdtool` command: finds the subcommand, and turns whatever stops it into one message and a status."""

import io
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NoReturn

import click

from dpdtool import __version__
from dpdtool.core.errors import DpdtoolError, suggest
from dpdtool.core.messages import log
from dpdtool.formats.provenance import command_line

COMMANDS = (
    "map",
    "fit-forces",
    "fit-frictions",
    "simulate",
    "analyze",
    "refine",
    "export",
    "info",
    "example",
)


def _module(command: str) -> str:
    return f"dpdtool.cli.{command.replace('-', '_')}"


class LazyGroup(click.Group):
    """Imports a subcommand only when it is asked for, and lists them in the order of the work."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in COMMANDS if find_spec(_module(name))]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(_module(cmd_name)).cli

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        known = self.list_commands(ctx)
        if args[0] not in known and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command '{args[0]}'. {suggest(args[0], known)}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="dpdtool", message="%(prog)s %(version)s")
def cli() -> None:
    """From an atomistic trajectory to a dissipative particle dynamics model.

    \b
    Example:
      dpdtool map md.trr --top md.tpr -o cg.h5md
      dpdtool fit-forces cg.h5md -o forces.yaml
      dpdtool fit-frictions cg.h5md --model forces.yaml -o model.yaml
      dpdtool simulate --model model.yaml --start cg.h5md --time 100ps -o run.h5md
      dpdtool analyze report cg.h5md run.h5md -o report.html

    Bare numbers are in nm, ps, amu, kJ/mol, K and bar. Any quantity may carry a unit, as in 9Å or "2 fs".
    """


class _Signalled(KeyboardInterrupt):
    """Unwinds the stack, which removes temporary files. No `except Exception` on the way swallows it."""


def _raise_signalled(number: int, frame: object) -> NoReturn:
    raise _Signalled(number)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {record.getMessage()}"
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)  # above a progress bar, not through it
        else:
            print(line, file=sys.stderr)


@contextmanager
def _terminal() -> Iterator[None]:
    """Messages go to stderr, and signals raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a cluster's locale may lack ± and Å
    handler, level, propagate = _Stderr(), log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    previous = {number: signal.signal(number, _raise_signalled) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, action in previous.items():
            signal.signal(number, action)
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


def _dispatch(arguments: list[str]) -> None:
    """What click's `main` does, except that signals and failures are left to the caller."""
    if instruction := os.environ.get("_DPDTOOL_COMPLETE"):
        from click.shell_completion import shell_complete

        raise click.exceptions.Exit(shell_complete(cli, {}, "dpdtool", "_DPDTOOL_COMPLETE", instruction))
    with command_line(["dpdtool", *arguments]), cli.make_context("dpdtool", arguments) as context:
        cli.invoke(context)
    sys.stdout.flush()


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    with _terminal():
        try:
            _dispatch(list(arguments))
        except click.exceptions.Exit as stop:
            return stop.exit_code
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except DpdtoolError as error:
            return _fail(str(error), error.exit_status)
        except KeyboardInterrupt as stop:
            number = stop.args[0] if stop.args else signal.SIGINT
            return _fail(f"stopped by {signal.Signals(number).name}.", 128 + number)
        except BrokenPipeError:
            # The reader (`head`, say) has had enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            is_usage = isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError)
            return _fail(
                f"{place}{os.strerror(error.errno) if error.errno else error}.", 2 if is_usage else 1
            )
        except MemoryError:
            return _fail("out of memory. Use fewer particles, threads or table points.", 1)
    return 0


def main() -> NoReturn:
    sys.exit(run(sys.argv[1:]))
