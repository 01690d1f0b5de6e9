"""Runs the rows named, or all, and writes out/table.md."""

import sys
from dataclasses import astuple

import engines
import stages
from measure import OUT

ROWS = {
    function.__name__: function
    for function in (
        *(engines.gw, engines.water, engines.r3, engines.threads, engines.ranks, engines.sizes),
        *(stages.fmatch, stages.map_trr, stages.map_dump, stages.rdf),
        *(stages.streaming, engines.targets, engines.start_up),
    )
}

lines = ["| work | dpdtool | beside | ratio | target | check |", "|---|---|---|---|---|---|"]
for name in sys.argv[1:] or ROWS:
    for row in ROWS[name]():
        lines.append(f"| {' | '.join(astuple(row))} |")
        print(lines[-1], flush=True)
(OUT / "table.md").write_text("\n".join(lines) + "\n")
