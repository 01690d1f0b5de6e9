"""Warns of a dead link in the site or the README. One that leads out must be a DOI, and is not followed."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.util import logging

_log = logging.getLogger(__name__)
_OWN_TEXT = re.compile(r"<article.*</article>", re.DOTALL)
_DOI = re.compile(r"https://doi\.org/10\.\d{4,}/\S+")


def _is_alive(link, page, anchors):
    parts = urlsplit(link)
    if parts.scheme:
        return bool(_DOI.fullmatch(link))
    target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
    return target.exists() and (not parts.fragment or unquote(parts.fragment) in anchors.get(target, ()))


def _check(app, error):
    if error:
        return
    pages = {path.resolve(): path.read_text("utf-8") for path in Path(app.outdir).rglob("*.html")}
    anchors = {path: set(re.findall(r'id="([^"]+)"', text)) for path, text in pages.items()}
    links = {
        path: re.findall(r'(?:href|src)="([^"]+)"', "".join(_OWN_TEXT.findall(text)))
        for path, text in pages.items()
    }
    for name, headings in app.env.metadata.items():
        anchors[Path(app.env.doc2path(name)).resolve()] = headings.get("myst_slugs", ())
    readme = Path(app.srcdir).resolve().parent / "README.md"
    links[readme] = re.findall(r"\]\(([^)]+)\)", readme.read_text("utf-8"))
    for page, found in links.items():
        for link in found:
            if not _is_alive(link, page, anchors):
                _log.warning("%s: the link to %s is dead", page, link)


def setup(app):
    app.connect("build-finished", _check)
