"""How often the plateau's error covers the true integral, over many seeds, as a Markdown table."""

import numpy as np
from support.processes import plateau_of_modes

SEEDS = 200
# Each process: its modes as (relaxation time, share of the integral, any frequency), samples and channels.
PROCESSES = {
    "white noise": ([(0.01, 1)], 5000, 5),
    "one exponential, run of 4000 τ": ([(5, 1)], 20_000, 5),
    "one exponential, run of 300 τ": ([(5, 1)], 1500, 5),
    "a damped oscillation, run of 2000 τ": ([(10, 1, 0.5)], 20_000, 5),
    "30% in an oscillation, beside an exponential": ([(8, 0.3, 0.8), (20, 0.7)], 40_000, 5),
    "10% in a tail 10 times slower, run of 2000 tail times": ([(2, 0.9), (20, 0.1)], 40_000, 5),
    "30% in a tail 20 times slower, run of 1250 tail times": ([(2, 0.7), (40, 0.3)], 50_000, 5),
    "the same, run of 125 tail times": ([(2, 0.7), (40, 0.3)], 5000, 5),
    "10% in a tail 100 times slower, run of 500 tail times": ([(1, 0.9), (100, 0.1)], 50_000, 5),
    "white noise with 28% in two tails, run of 150 tail times": (
        [(0.01, 0.72), (15, 0.1), (100, 0.18)],
        15_000,
        5,
    ),
    "100 particles, one exponential": ([(2, 1)], 1000, 300),
    "100 particles, a damped oscillation": ([(4, 1, 0.7)], 1000, 300),
    "100 particles, 5% in a tail 30 times slower": ([(1, 0.95), (30, 0.05)], 1000, 300),
    "100 particles, 20% in a tail 30 times slower": ([(1, 0.8), (30, 0.2)], 1000, 300),
}

print("| process | mean / true | typical error | within 1 error | within 2 |\n|---|---|---|---|---|")
every = []
for name, process in PROCESSES.items():
    found = [plateau_of_modes(np.random.default_rng([7, seed]), *process) for seed in range(SEEDS)]
    values, errors = np.array([(plateau.value, plateau.error) for plateau in found]).T
    scores = np.abs(values - 1) / errors
    shares = " | ".join(
        f"{share:.0%}" for share in (np.median(errors), np.mean(scores < 1), np.mean(scores < 2))
    )
    print(f"| {name} | {values.mean():.2f} | {shares} |")
    every += scores.tolist()
print(f"| all of them | | | {np.mean(np.less(every, 1)):.0%} | {np.mean(np.less(every, 2)):.0%} |")
