"""The choice of threads, on a made-up machine."""

import pytest

from dpdtool.engine.machine.governor import Governor

ONE_THREAD = 0.002  # seconds for a step


def seconds_for(governor, steps, speed_up):
    spent = 0
    while steps:
        threads, block = governor.next_block(min(steps, 100))
        governor.note(block, block * ONE_THREAD / speed_up(threads))
        spent, steps = spent + block * ONE_THREAD / speed_up(threads), steps - block
    return spent


@pytest.mark.parametrize(
    ("most", "speed_up"),
    [
        (2, {1: 1, 2: 1.8}.get),
        (2, {1: 1, 2: 0.07}.get),
        (16, lambda threads: threads**0.9),
        (16, lambda threads: threads if threads <= 4 else 0.2),
    ],
    ids=["idle", "busy", "many cores", "four of them free"],
)
def test_it_comes_near_the_best_speed(most, speed_up):
    best = max(map(speed_up, range(1, most + 1)))
    assert seconds_for(Governor(most), 50_000, speed_up) < 1.06 * 50_000 * ONE_THREAD / best


def test_it_follows_a_load_that_comes_and_goes():
    governor, idle, busy = Governor(2), {1: 1, 2: 1.8}.get, {1: 1, 2: 0.1}.get
    for speed_up, threads in ((idle, 2), (busy, 1), (idle, 2)):
        seconds_for(governor, 10_000, speed_up)
        assert governor.present == threads
