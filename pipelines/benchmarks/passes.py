"""`passes.py RUN.yaml STEPS [KEY=VALUE...]` gives each pass's nanoseconds a particle-step, on one thread."""

import sys
import time
from collections import Counter

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from dpdtool.api.runs.run_file import read_run
from dpdtool.api.runs.start import begin
from dpdtool.engine.declarations import Occasion, Phase
from dpdtool.engine.machine import driver
from dpdtool.engine.run.plan import make_plan
from dpdtool.engine.run.simulation import Simulation


@intrinsic
def ticks(_):
    def generate(context, builder, signature, args):
        counter = ir.FunctionType(ir.IntType(64), [])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, counter, "llvm.readcyclecounter"), []
        )

    return types.int64(), generate


@njit
def now():
    return ticks()


@njit
def timed_steps(program, first_step, steps, spent):
    """What the engine's driver does. Returns the step at which a list ran out of room, or the last."""
    for step in range(first_step, first_step + steps):
        for segment in program.segments:
            if not driver.is_due(program, segment, step, 100):
                continue
            count = segment[driver.LAST_PART] - segment[driver.FIRST_PART]
            for place in range(max(count, 1)):
                part = program.parts[segment[driver.FIRST_PART] + place] if count else 0
                for call in range(segment[driver.FIRST_CALL], segment[driver.LAST_CALL]):
                    code, span, even, odd = program.calls[call]
                    (first, last), began = program.spans[span + part], ticks()
                    failed = driver._call(code, odd if part & 1 else even, first, last, part, step)
                    spent[call] += ticks() - began
                    if failed:
                        return step
    return first_step + steps


class Nowhere:
    def add_frames(self, *_):
        pass

    add_observables = add_frames


steps = int(sys.argv[2])
run, _ = read_run(sys.argv[1], None, None, {}, ["output.observables_every=100", *sys.argv[3:]])
topology, start, origin, _ = begin(run)
simulation = Simulation(make_plan(run, topology, origin), topology, start, 1)
simulation.prepare(run.start.file is None)
simulation.run(Nowhere())
system = simulation.system
began = time.thread_time()
system.advance(steps, 100)
whole = (time.thread_time() - began) / steps / system.size * 1e9
bound = system._runner.bind(system._schedule(Occasion.STEP, min(Phase), max(Phase)))
spent = np.zeros(len(bound.passes), np.int64)
timed_steps(bound.program, system.step, 0, spent), now()
began, first = time.thread_time(), now()
steps = timed_steps(bound.program, system.step, steps, spent) - system.step
spent, costs = spent * (time.thread_time() - began) / (now() - first) / steps / system.size * 1e9, Counter()
for one, cost in zip(bound.passes, spent):
    costs[one.kernel.__name__.strip("_")] += cost
entries = [round(int(pairs.found.sum()) / system.size, 1) for pairs in system.space._lists.values()]
print(
    f"{whole:.0f} ns a particle-step, a sweep in {system.pace.friction_every}, with a skin of "
    f"{system.space.skin:.3g} and {entries} entries a "
    "particle:"
)
print(", ".join(f"{name} {cost:.1f}" for name, cost in costs.most_common() if cost > whole / 200))
