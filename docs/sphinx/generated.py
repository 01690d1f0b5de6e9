"""Fills in the pages of the reference, from the commands, the schemas, the docstrings and the examples."""

import inspect
import re

import click
from keys import keys_page

import dpdtool
from dpdtool.cli.main import cli

_MARK = re.compile(r"<!-- `make docs` generates the rest of this page: (\w+) -->")
_SHARED_BY_ANALYSES = {"begin", "end", "output", "plot", "pool", "threads", "as_json"}


def _prose(text):
    """Help text, in which options become code and nothing else is markup."""
    pieces = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", " ".join(text.split()))
    return "".join(
        f"`{piece.strip('`')}`" if number % 2 else re.sub(r"([*_<$\[])", r"\\\1", piece)
        for number, piece in enumerate(pieces)
    )


def _options(command, context, is_shown):
    records = (
        one.get_help_record(context)
        for one in command.params
        if isinstance(one, click.Option) and is_shown(one)
    )
    return [f"`{flags}`\n: {_prose(text)}" for flags, text in records]


def _command(title, command, is_shown=lambda option: True):
    context = click.Context(command)
    results, _, example = command.epilog.partition("\b\nExample:\n")
    usage = " ".join(["dpdtool", title, *command.collect_usage_pieces(context)])
    return [
        f"## {title.removeprefix('analyze ')}",
        *map(_prose, inspect.cleandoc(command.help).split("\n\n")),
        f"```text\n{usage}\n```",
        f"```sh\n{inspect.cleandoc(example)}\n```",
        *_options(command, context, is_shown),
        _prose(results).replace("Results:", "**Results:**"),
    ]


def commands():
    context = click.Context(cli)
    names = [name for name in cli.list_commands(context) if name != "analyze"]
    return [block for name in names for block in _command(name, cli.get_command(context, name))]


def analyses():
    group = cli.get_command(click.Context(cli), "analyze")
    blocks, first = [_prose(inspect.cleandoc(group.help).split("\n\n")[1])], group.commands["rdf"]
    blocks += ["All but `kinetics` and `report` have these options."]
    blocks += _options(first, click.Context(first), lambda option: option.name in _SHARED_BY_ANALYSES)
    for name, command in group.commands.items():
        shared = () if name in ("kinetics", "report") else _SHARED_BY_ANALYSES
        blocks += _command(
            f"analyze {name}", command, lambda option, shared=shared: option.name not in shared
        )
    return blocks


def python():
    directives = [
        f".. autoclass:: dpdtool.{name}\n   :members:\n"
        if inspect.isclass(getattr(dpdtool, name))
        else f".. autofunction:: dpdtool.{name}\n"
        for name in dpdtool.__all__
    ]
    conventions = dpdtool.__doc__.split("\n\n")[1]
    return [conventions, "```{eval-rst}\n" + "\n".join(directives) + "```"]


def examples():
    names = dpdtool.example()["examples"]
    return [f"## {name}\n\n```yaml\n{dpdtool.example(name)['text']}```" for name in names]


_PAGES = {
    "commands": commands,
    "analyses": analyses,
    "keys": keys_page,
    "python": python,
    "examples": examples,
}


def _fill_in(app, name, source):
    source[0] = _MARK.sub(lambda mark: "\n\n".join(_PAGES[mark[1]]()), source[0])


def setup(app):
    app.connect("source-read", _fill_in)
