"""Mapping files: ours in YAML, and VOTCA's in XML."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal
from xml.etree import ElementTree

import numpy as np
import yaml
from pydantic import Field, model_validator

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.molecular.atoms import MoleculeRule, SiteRule
from dpdtool.core.molecular.connectivity import SECTIONS
from dpdtool.core.schemas.record import Number, Record
from dpdtool.core.units import Units
from dpdtool.formats.text import open_input, read_text
from dpdtool.formats.yaml_io import parse_yaml, validate
from dpdtool.formats.yaml_syntax import MOST_YAML_BYTES

Name = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(ge=1, le=10**9)]


class Site(Record):
    type: Name | None = None
    """By default it is the site's name."""
    atoms: Annotated[list[str], Field(min_length=1)] | str | None = None
    """Names (`C1`, `RES:C1`, or `2:RES:C1` for the molecule's second residue) with `*` and `?` as wildcards,
    or numbers and ranges within the molecule, from 1. LAMMPS's atoms are called by their type label, or
    `type1` and so on."""
    select: Name | None = None
    """In place of `atoms`: an mdtraj selection within the molecule. `index` and `resid` count from 0, and
    `residue` from 1."""
    weights: Literal["mass"] | list[Number] = "mass"
    """`mass`, or a number for each entry of `atoms` or each atom selected. With others than the masses, a
    site's force is not its change of momentum, which the fit of frictions assumes."""
    per: Literal["molecule", "residue"] = "molecule"
    """`residue` makes one such site in every residue that has any of its atoms."""
    repeat: Count = 1
    """Makes so many such sites. Neighbouring entries with the same `repeat` and `every` take turns, as the
    sites of one unit."""
    every: Count | None = None
    """The atoms from one repeated site to the next. By default it is the span of its atoms."""

    @property
    def atom_names(self) -> tuple[str, ...]:
        return tuple(self.atoms.split() if isinstance(self.atoms, str) else self.atoms or ())

    @model_validator(mode="after")
    def _picks_atoms_one_way(self) -> "Site":
        if bool(self.atom_names) == bool(self.select):
            raise ValueError("a site needs 'atoms' or 'select', and not both. Give one of them")
        if self.per == "residue" and self.repeat > 1:
            raise ValueError("'per: residue' and 'repeat' both repeat a site. Keep one")
        if self.every and "repeat" not in self.model_fields_set:
            raise ValueError("'every' is the distance between repeated sites. Say how many with 'repeat'")
        return self


class MoleculeKind(Record):
    sites: dict[Name, Site] = {}
    """By name. Without any, the molecule is one site at its centre of mass. An atom in several sites divides
    its mass and its force among them."""
    bonds: list[Annotated[list[str], Field(min_length=2, max_length=2)]] | None = None
    """Pairs of the sites' names. By default two sites are bonded where their atoms are."""


class MappingFile(Record):
    molecules: Annotated[dict[str, MoleculeKind | None], Field(min_length=1)]
    """By the name of each kind. Those that are not named are left out, with a warning."""


def read_mapping(path: Path, units: Units) -> list[MoleculeRule]:
    text = _in_declared_encoding(path) or read_text(path, MOST_YAML_BYTES)
    if text.lstrip().startswith("<"):
        return [_votca_rule(str(path), text.lstrip())]
    document = parse_yaml(text, str(path))
    rules = []
    for molecule, given in validate(document, MappingFile, units).molecules.items():
        kind = given or MoleculeKind()
        sites = tuple(
            SiteRule(
                document.place("molecules", molecule, "sites", name),
                name,
                site.type or name,
                site.atom_names,
                site.select,
                None if site.weights == "mass" else tuple(site.weights),
                per_residue=site.per == "residue",
                repeat=site.repeat,
                every=site.every,
            )
            for name, site in kind.sites.items()
        )
        bonds = None if kind.bonds is None else tuple((one, other) for one, other in kind.bonds)
        rules.append(MoleculeRule(document.place("molecules", molecule), molecule, sites, bonds))
    return rules


def mapping_text(rules: Sequence[MoleculeRule]) -> str:
    """Of rules that list their atoms, and leave the weights and the bonds as they are."""

    def keys(site: SiteRule) -> dict[str, object]:
        repeated = {"repeat": site.repeat, "every": site.every} if site.repeat > 1 else {}
        return {"type": site.type, "atoms": " ".join(site.atoms), **repeated}

    molecules = {
        rule.molecule: {"sites": {site.name: keys(site) for site in rule.sites}} if rule.sites else None
        for rule in rules
    }
    text = yaml.safe_dump({"molecules": molecules}, sort_keys=False, default_flow_style=None, width=10**6)
    return f"# Atoms are counted within their molecule. Edit this file, and give it as --mapping.\n{text}"


def _in_declared_encoding(path: Path) -> str | None:
    """The text of an XML file that names its encoding, and is true to it."""
    with open_input(path) as file:
        content = file.read(MOST_YAML_BYTES + 1)
    declared = re.match(rb"""<\?xml[^>]*encoding=["']((?:iso-8859|windows)-\d+)""", content, re.IGNORECASE)
    try:
        return content.decode(declared[1].decode()) if declared and len(content) <= MOST_YAML_BYTES else None
    except (LookupError, UnicodeDecodeError):
        return None


def _votca_rule(name: str, text: str) -> MoleculeRule:
    if re.search("<!ENTITY", text):
        raise InputError(f"{name}: it defines XML entities, which are not expanded. Write them out.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{name}: it is not well-formed XML ({error}). Correct it there.") from None
    beads = root.findall("topology/cg_beads/cg_bead")
    if root.tag != "cg_molecule" or not beads:
        raise InputError(
            f"{name}: it has no <cg_bead> in a <cg_molecule>. Give the file that `csg_map --cg` takes."
        )
    maps = {_words(one, "name", name)[0]: one for one in root.findall("maps/map")}
    sites = tuple(_votca_site(name, bead, maps) for bead in beads)
    listed = _votca_terms(name, root)
    bonds = tuple(bond for rows in listed[2].values() for bond in rows)
    return MoleculeRule(name, _words(root, "ident", name)[0], sites, bonds, listed)


def _votca_terms(name: str, root: ElementTree.Element) -> dict[int, dict[str, tuple[tuple[str, ...], ...]]]:
    """As in VOTCA, each <name> is an interaction of its own, and none follows from the others."""
    sizes = {section[:-1]: size for size, section in SECTIONS.items()}
    listed: dict[int, dict[str, tuple[tuple[str, ...], ...]]] = {size: {} for size in SECTIONS}
    for group in root.findall("topology/cg_bonded/*"):
        if group.tag not in sizes:
            raise InputError(f"{name}: <cg_bonded> can't hold a <{group.tag}>. {suggest(group.tag, sizes)}")
        size, kind = sizes[group.tag], " ".join((group.findtext("name") or "").split())
        beads = _words(group, "beads", name)
        if len(beads) % size:
            raise InputError(
                f"{name}: the <{group.tag}> '{kind}' lists {len(beads)} beads. "
                f"Give {size} for each {group.tag}."
            )
        if kind in listed[size]:
            raise InputError(f"{name}: two <{group.tag}> have the <name> '{kind}'. Rename one, or join them.")
        listed[size][kind] = tuple(zip(*(beads[place::size] for place in range(size))))
    return listed


def _words(element: ElementTree.Element, tag: str, place: str) -> list[str]:
    if words := (element.findtext(tag) or "").split():
        return words
    raise InputError(f"{place}: a <{element.tag}> has no <{tag}>. Add it.")


def _votca_site(name: str, bead: ElementTree.Element, maps: dict[str, ElementTree.Element]) -> SiteRule:
    label = _words(bead, "name", name)[0]
    place = f"{name}: bead {label}"
    atoms, map_name = _words(bead, "beads", place), _words(bead, "mapping", place)[0]
    if map_name not in maps:
        raise InputError(f"{place}: there is no map '{map_name}'. {suggest(map_name, maps)}")

    def coefficients(tag: str) -> np.ndarray:
        try:
            values = np.array(_words(maps[map_name], tag, place), float)
            if len(values) == len(atoms) and 0 < values.sum() < np.inf:
                return values / values.sum()
        except ValueError:
            pass
        raise InputError(
            f"{place}: the <{tag}> of map '{map_name}' are not {len(atoms)} numbers with a positive sum. "
            "Give one for each of its atoms."
        )

    weights = coefficients("weights")
    # VOTCA sums d/w times each force (Noid et al., J. Chem. Phys. 128, 244114), and d is w unless given.
    d = weights if maps[map_name].find("d") is None else coefficients("d")
    if (d[weights == 0] != 0).any():
        raise InputError(f"{place}: an atom of weight 0 has a <d> that is not. Set both or neither to 0.")
    force_weights = np.divide(d, weights, out=np.zeros(len(atoms)), where=weights != 0)
    type_name = _words(bead, "type", place)[0]
    return SiteRule(place, label, type_name, tuple(atoms), None, tuple(weights), tuple(force_weights))
