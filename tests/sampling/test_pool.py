import os
import time

from mlorbit.sampling.pool import local_pool


def meet(folder, name, other):
    """Leave a mark, and say whether that of another task appears while this one still runs."""
    (folder / name).touch()
    deadline = time.monotonic() + 20
    while not (folder / other).exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return (folder / other).exists()


def test_a_task_does_not_wait_behind_a_slow_one_while_a_worker_is_free(tmp_path):
    tasks = [(tmp_path, "slow", "second"), *[(tmp_path, x, x) for x in ("second", *"abcd")]]
    with local_pool(meet, 2, 60) as pool:
        assert pool.map(tasks) == [True] * 6


def square_here(x):
    return x * x, os.getpid()


def test_many_quick_tasks_are_shared_and_come_back_in_order():
    with local_pool(square_here, 2, 60) as pool:
        squares, workers = zip(*pool.map([(x,) for x in range(500)]), strict=True)
    assert squares == tuple(x * x for x in range(500)) and len(set(workers)) == 2
