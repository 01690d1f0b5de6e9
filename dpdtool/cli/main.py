"""The `dpdtool` command: finds the subcommand, and turns whatever stops it into one message and a status."""

import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NoReturn

import click

from dpdtool import __version__
from dpdtool.core.advice import COMMANDS
from dpdtool.core.errors import DpdtoolError, suggest
from dpdtool.core.host import ranks
from dpdtool.core.host.launchers import launched
from dpdtool.core.messages import log
from dpdtool.formats.provenance import command_line

# Under MPI, the other commands run on the first rank alone.
_PARALLEL_COMMANDS = {"map", "fit-forces", "fit-frictions", "simulate", "analyze"}
_OWN_TO_A_RANK = {"--threads"}
_OUTPUTS = {"-o", "--output", "--plot", "--report", "--figures"}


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
      dpdtool fit md.trr --top md.tpr --thermo md.edr --report report.html -o model.yaml
      dpdtool simulate --model model.yaml --start model.stages/cg.h5md --time 1ns -o run.h5md
      dpdtool analyze viscosity run.h5md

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


def _dispatch(arguments: list[str]) -> None:
    """What click's `main` does, except that signals and failures are left to the caller."""
    if instruction := os.environ.get("_DPDTOOL_COMPLETE"):
        from click.shell_completion import shell_complete

        raise click.exceptions.Exit(shell_complete(cli, {}, "dpdtool", "_DPDTOOL_COMPLETE", instruction))
    with command_line(["dpdtool", *arguments]), cli.make_context("dpdtool", arguments) as context:
        cli.invoke(context)
    sys.stdout.flush()


def _explain(failure: BaseException) -> tuple[str, int]:
    """The message and the exit status."""
    if isinstance(failure, click.ClickException):
        usage = io.StringIO()
        failure.show(usage)
        return usage.getvalue(), failure.exit_code
    if isinstance(failure, DpdtoolError):
        return f"error: {failure}\n", failure.exit_status
    if isinstance(failure, KeyboardInterrupt):
        number = failure.args[0] if failure.args else signal.SIGINT
        return f"error: stopped by {signal.Signals(number).name}.\n", 128 + number
    if isinstance(failure, BrokenPipeError):
        # The reader (`head`, say) has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return "", 128 + signal.SIGPIPE
    if isinstance(failure, OSError):
        place = f"{failure.filename}: " if failure.filename else ""
        is_usage = isinstance(failure, FileNotFoundError | PermissionError | IsADirectoryError)
        return (
            f"error: {place}{os.strerror(failure.errno) if failure.errno else failure}.\n",
            2 if is_usage else 1,
        )
    if isinstance(failure, MemoryError):
        return "error: out of memory. Use fewer particles, threads or table points.\n", 1
    return "".join(traceback.format_exception(failure)), 1  # a bug


def _report(failure: BaseException) -> int:
    """Say it once, however many ranks there are, and leave none of them waiting."""
    message, status = _explain(failure)
    is_alone = ranks.world is not None and not ranks.all_failed()
    if is_alone or launched().rank == 0:
        print(message, end="", file=sys.stderr, flush=True)
    if is_alone:
        ranks.world.Abort(status)
    return status


def _without(options: Collection[str], words: Sequence[str]) -> list[str]:
    """The words, less some options and their values."""
    return [word for before, word in pairwise(["", *words]) if before not in options and word not in options]


def _join_ranks(arguments: Sequence[str]) -> bool:
    """Returns whether this process is the first. Help and the version need no MPI."""
    asks_for_text = not arguments or {"-h", "--help", "--version"}.intersection(arguments)
    if asks_for_text or os.environ.get("_DPDTOOL_COMPLETE"):
        return launched().rank == 0
    ranks.join()
    words = [part for word in arguments for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    shared = _without(_OWN_TO_A_RANK, words)
    ranks.check_same_arguments(shared)
    ranks.check_same_files(_without(_OUTPUTS, shared[1:]))
    return ranks.is_first()


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    with _terminal():
        try:
            is_first = _join_ranks(arguments)
            if not _PARALLEL_COMMANDS.intersection(arguments[:1]):
                ranks.world = None
            if is_first:
                _dispatch(list(arguments))
            elif ranks.world is not None:
                log.setLevel(logging.CRITICAL)
                with redirect_stdout(io.StringIO()):
                    _dispatch(list(arguments))
        except click.exceptions.Exit as stop:
            return stop.exit_code
        except (Exception, KeyboardInterrupt) as failure:
            return _report(failure)
    return 0


def main() -> NoReturn:
    sys.exit(run(sys.argv[1:]))
