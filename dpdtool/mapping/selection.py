"""The atoms of one molecule that a site's rule picks, by name, by number or with mdtraj's selections."""

import re
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.molecular.atoms import Atoms, SiteRule, numbered_in_order
from dpdtool.core.units import Array

_NUMBERS = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
# mdtraj's parser recurses, and slows down steeply, with each pair of brackets.
MOST_BRACKETS = 4
LONGEST_SELECTION = 2000


class Molecule:
    """Its atoms and residues are counted within it."""

    def __init__(self, atoms: Atoms, members: Array) -> None:
        self.kind = str(atoms.molecule_names[members[0]])
        self.masses, self.residues = atoms.masses[members], numbered_in_order(atoms.residues[members])
        self._names, self._residue_names = (
            atoms.names[members].tolist(),
            atoms.residue_names[members].tolist(),
        )
        self._elements, self._atoms, self._members = atoms.elements[members], atoms, members
        # As VOTCA writes them
        self.full_names = [
            f"{residue + 1}:{residue_name}:{name}"
            for residue, residue_name, name in zip(self.residues, self._residue_names, self._names)
        ]

    @property
    def has_bonds(self) -> bool:
        return bool(np.isin(self._atoms.bonds[:, 0], self._members).any())

    def describe(self, chosen: Array) -> str:
        names = [f"{self.full_names[atom]} (atom {atom + 1})" for atom in np.flatnonzero(chosen)]
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")

    def select(self, site: SiteRule) -> list[tuple[Array, Array]]:
        """For each site that the rule makes: its atoms, and for each of those which weight is its own."""
        if site.selection is None:
            matches = [self._named(word, site.place) for word in site.atoms]
            chosen = np.concatenate(matches)
            entries = np.repeat(np.arange(len(matches)), [len(match) for match in matches])
        else:
            chosen = self._selected(site.selection, site.place)
            entries = np.arange(len(chosen))
        if (twice := np.bincount(chosen) > 1).any():
            raise InputError(f"{site.place}: it lists {self.describe(twice)} twice. Name each atom once.")
        groups = self.residues[chosen] if site.per_residue else np.zeros(len(chosen), int)
        parts = [(chosen[groups == group], entries[groups == group]) for group in np.unique(groups)]
        if site.selection is not None:
            parts = [(atoms, np.arange(len(atoms))) for atoms, _ in parts]
        for atoms, _ in parts:
            needed = len(site.atoms) or len(atoms)
            if site.weights is not None and len(site.weights) != needed:
                raise InputError(
                    f"{site.place}: it has {len(site.weights)} weights for {needed} atoms. Give one each."
                )
        return parts if site.repeat == 1 else self._repeated(site, *parts[0])

    def _repeated(self, site: SiteRule, atoms: Array, entries: Array) -> list[tuple[Array, Array]]:
        every = site.every or int(np.ptp(atoms)) + 1
        if (room := (len(self.masses) - 1 - atoms.max()) // every + 1) < site.repeat:
            raise InputError(
                f"{site.place}: {self.kind} has {len(self.masses)} atoms, which hold {room} such sites "
                f"{every} atoms apart, and not {site.repeat}. Lower 'repeat', or correct 'every'."
            )
        return [(atoms + number * every, entries) for number in range(site.repeat)]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for atom, (name, full_name) in enumerate(zip(self._names, self.full_names)):
            for spelling in (name, full_name.partition(":")[2], full_name):
                found.setdefault(spelling, []).append(atom)
        return found

    def _named(self, word: str, place: str) -> Array:
        if numbers := _NUMBERS.fullmatch(word):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if not 1 <= first <= last <= len(self.masses):
                raise InputError(
                    f"{place}: there is no atom {word} in {self.kind}. Count from 1 to {len(self.masses)}."
                )
            return np.arange(first - 1, last)
        if word in self._by_name:
            return np.array(self._by_name[word])
        like = [name for name in self._by_name if name.count(":") == word.count(":")]
        matches = sorted(atom for name in like if fnmatchcase(name, word) for atom in self._by_name[name])
        if not matches:
            raise InputError(
                f"{place}: {self.kind} has no atom '{word}'. {suggest(word, like[:200] or self._names)}"
            )
        return np.array(matches)

    @cached_property
    def _mdtraj_topology(self) -> Any:
        import mdtraj

        topology = mdtraj.Topology()
        chain = topology.add_chain()
        firsts = np.unique(self.residues, return_index=True)[1]
        residues = [
            topology.add_residue(self._residue_names[atom], chain, n) for n, atom in enumerate(firsts, 1)
        ]
        for name, symbol, residue in zip(self._names, self._elements, self.residues):
            element = mdtraj.element.get_by_symbol(symbol) if symbol else mdtraj.element.virtual
            topology.add_atom(name, element, residues[residue])
        return topology

    def _selected(self, selection: str, place: str) -> Array:
        depth = max(accumulate((letter == "(") - (letter == ")") for letter in selection), default=0)
        if depth > MOST_BRACKETS or len(selection) > LONGEST_SELECTION:
            raise InputError(
                f"{place}: a selection may have {LONGEST_SELECTION} characters, and brackets {MOST_BRACKETS} "
                "deep. Simplify it, or list the atoms."
            )
        topology = self._mdtraj_topology
        try:
            chosen = np.sort(topology.select(selection)).astype(np.intp)
        except Exception:  # mdtraj lets its parser's errors, and Python's, through as they are
            raise InputError(
                f"{place}: '{selection[:80]}' is not an mdtraj selection. "
                "Write it like 'residue 1 2 and name C'."
            ) from None
        if len(chosen) == 0:
            raise InputError(
                f"{place}: '{selection[:80]}' selects no atom of {self.kind}, whose atoms are "
                f"{self.describe(np.ones(len(self.masses)))}. Correct the selection."
            )
        return chosen
