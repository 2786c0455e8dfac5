"""Threads, forks and Ctrl-C."""

import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import faisslsh
from faisslsh._util.lock import ReadWriteLock, Ticket
from tests.support import BACKENDS, clustered, filled, run_python


@pytest.mark.parametrize("backend", BACKENDS)
def test_readers_beside_a_writer_see_no_wrong_id(backend, tmp_path):
    x = clustered(4000, 16)
    index = filled(f"SRP64,{backend},RFlat", x[:300], ids=np.arange(300))
    done, removed_below = threading.Event(), [0]

    def read():
        while not done.is_set():
            floor = removed_below[0]
            distances, ids = index.search(x[:12], 5)
            found = ids >= 0
            # MultiHash may find few rows, but of 20 clusters some always have a near one.
            assert found.any() if backend == "MultiHash" else found[:, 0].all()
            assert (ids[found] >= floor).all()
            true = ((x[:12, None] - x[ids]) ** 2).sum(axis=2)
            np.testing.assert_allclose(distances[found], true[found], rtol=1e-4)
            # The newest rows are present, unless the writer has got far ahead meanwhile.
            newest = index.search(x[floor + 299], 1, allow=[floor + 299])[1].item()
            assert newest == floor + 299 or removed_below[0] >= floor + 200

    def save():
        while not done.is_set():
            index.save(tmp_path / "index")
            assert faisslsh.load(tmp_path / "index").ntotal in (300, 400)

    with ThreadPoolExecutor(4) as pool:
        others = [pool.submit(task) for task in (read, read, read, save)]
        try:
            for start in range(300, 4000, 100):
                index.add_with_ids(x[start : start + 100], np.arange(start, start + 100))
                index.remove_ids(np.arange(start - 300, start - 200))
                removed_below[0] = start - 200
        finally:
            done.set()
        for other in others:
            other.result()


def test_the_lock_serves_in_order_of_arrival():
    lock, order = ReadWriteLock(), []

    def take(name):
        with (ticket := Ticket()):
            (lock.write if name == "writer" else lock.read)(ticket)
            order.append(name)

    with ThreadPoolExecutor(2) as pool, (ticket := Ticket()):
        lock.read(ticket)
        pool.submit(take, "reader beside").result()
        pool.submit(take, "writer")
        while not lock._writers:
            time.sleep(0.001)
        pool.submit(take, "late reader")
        while len(lock._readers) < 3:
            time.sleep(0.001)
        order.append("first reader")
    assert order == ["reader beside", "first reader", "writer", "late reader"]


_CHILDREN = """
    import multiprocessing, sys, threading
    import faiss, numpy as np, faisslsh

    def work(index, x):
        faiss.omp_set_num_threads(3)
        index.add(x[:1])
        assert (index.search(x[:300], 3)[1][:, 0] == np.arange(300)).all()
        assert index.search(x[7], 1)[1] == 7
        assert index.range_search(x[:99], 1)[2][0] == 0
        assert (index.sa_encode(x)[-1] == index.sa_encode(x[-1])).all()

    if __name__ == "__main__":
        x = np.random.default_rng(0).standard_normal((40_000, 64), np.float32)
        index = faisslsh.index_factory(64, "SRP256,RFlat")
        index.add(x)
        work(index, x)
        index.binary_index.search(index.sa_encode(x[:50]), 5)  # starts OpenMP's threads too
        done = threading.Event()

        def write():
            while not done.is_set():
                index.add(x[:2])

        threading.Thread(target=write).start()
        try:
            for _ in range(int(sys.argv[2])):
                context = multiprocessing.get_context(sys.argv[1])
                child = context.Process(target=work, args=(index, x), daemon=True)
                child.start()
                child.join(60)
                print(child.exitcode)
        finally:
            done.set()
"""


@pytest.mark.parametrize(("method", "count"), [("fork", 4), ("spawn", 1)])
def test_children_work_after_threaded_use(method, count, tmp_path):
    (tmp_path / "script.py").write_text(textwrap.dedent(_CHILDREN))
    launcher = "import runpy; runpy.run_path('script.py', run_name='__main__')"
    result = run_python(launcher, method, count, cwd=tmp_path)
    assert result.stdout == "0\n" * count, result.stderr


@pytest.mark.parametrize(
    "call", ["index.search(ones(10**6, 4), 1)", "slow.encode(ones(10**7, 2**17))"]
)
def test_ctrl_c_stops_long_work(call):
    # Either call would run for many minutes, far past run_python's time limit.
    code = f"""
        import os, signal, threading, numpy as np, faisslsh
        signal.signal(signal.SIGINT, signal.default_int_handler)
        index = faisslsh.index_factory(4, "SRP64")
        index.add(np.random.default_rng(0).random((10**7, 4), np.float32) - 0.5)
        slow = faisslsh.SRP(2**17, 64)
        ones = lambda *shape: np.broadcast_to(np.float32(1), shape)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            index.add(np.ones(4))
            print("stopped", index.ntotal)
    """
    assert run_python(code).stdout == "stopped 10000001\n"
