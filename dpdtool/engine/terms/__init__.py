"""A file for each piece of physics."""

import importlib
import pkgutil
from functools import cache

from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.surroundings import NOTHING, Surroundings
from dpdtool.engine.terms.base import Term


@cache
def _all_terms() -> list[type[Term]]:
    """In the order of their files' names, whatever their folders, which is the order of their sums."""
    names = [found.name for found in pkgutil.walk_packages(__path__, f"{__name__}.")]
    modules = map(importlib.import_module, sorted(names, key=lambda name: name.rpartition(".")[2]))
    return [
        term for module in modules for term in Term.__subclasses__() if term.__module__ == module.__name__
    ]


def terms_of(model: Model, surroundings: Surroundings = NOTHING) -> list[type[Term]]:
    return [term for term in _all_terms() if term.acts_in(model) or term.acts_under(surroundings)]


def longest_reach(model: Model) -> float:
    """The range of all that acts between pairs. Zero where nothing does."""
    return max(term.reach(model) for term in terms_of(model))
