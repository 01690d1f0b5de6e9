"""Runs the rows named, or all, and writes out/table.md."""

import sys
from dataclasses import astuple

import against_gromacs
import against_release
import engines
import stages
from measure import OUT

ROWS = {
    function.__name__: function
    for function in (
        *(against_gromacs.atomistic_water, against_gromacs.argon, against_gromacs.alkane),
        *(against_release.earlier, against_release.types, against_release.colloids),
        *(engines.gw, engines.water, engines.long_frictions, engines.bonded, engines.r3),
        *(engines.threads, engines.shared_cores, engines.ranks, engines.sizes),
        *(stages.fmatch, stages.map_trr, stages.map_dump, stages.rdf),
        *(stages.streaming, engines.targets, engines.start_up),
    )
}

lines, failed = ["| work | dpdtool | beside | ratio | target | check |", "|---|---|---|---|---|---|"], False
for name in sys.argv[1:] or ROWS:
    try:
        for row in ROWS[name]():
            lines.append(f"| {' | '.join(astuple(row))} |")
            print(lines[-1], flush=True)
    except SystemExit as failure:
        print(f"{name}: {failure}", file=sys.stderr)
        failed = True
(OUT / "table.md").write_text("\n".join(lines) + "\n")
sys.exit(failed)
