"""Ctrl-C never lands inside a compiled call, is never lost, and ends a compilation."""

import faulthandler
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.extending import overload
from support import ROOT

from bstc_sklearn._numerics.jit.compiler import compiled

pytestmark = pytest.mark.filterwarnings("ignore:Code running in object mode")


@pytest.fixture(autouse=True)
def default_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(scope="module")
def interrupted():
    """A compiled function that meets Ctrl-C half way, and marks its argument at its end."""

    @compiled
    def function(marks):
        with numba.objmode():
            press()
        marks[0] = 1

    return function


def test_ctrl_c_waits_for_the_end_of_the_call(interrupted):
    for marks in np.zeros((2, 1)):  # the first call compiles
        with pytest.raises(KeyboardInterrupt):
            interrupted(marks)
        assert marks[0] == 1
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_user_s_handler_is_called_once_and_kept(interrupted):
    marks, calls = np.zeros(1), []

    def handler(number, frame):
        calls.append((number, marks[0]))

    signal.signal(signal.SIGINT, handler)
    interrupted(marks)
    assert calls == [(signal.SIGINT, 1)]
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.skipif(sys.platform == "win32", reason="needs faulthandler.register")
@pytest.mark.parametrize("chain", [False, True])
def test_a_handler_below_python_is_kept(interrupted, chain, tmp_path):
    marks, calls = np.zeros(1), []
    signal.signal(signal.SIGINT, lambda number, frame: calls.append(marks[0]))
    with open(tmp_path / "tracebacks", "w") as file:
        faulthandler.register(signal.SIGINT, file, all_threads=False, chain=chain)
        try:
            interrupted(marks)
            press()
        finally:
            faulthandler.unregister(signal.SIGINT)
    assert (tmp_path / "tracebacks").read_text().count("most recent call first") == 2
    assert calls == ([1, 1] if chain else [])


def test_an_ignored_signal_stays_ignored(interrupted):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    interrupted(np.zeros(1))
    assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN


def test_ctrl_c_ends_a_compilation_and_another_thread_can_redo_it():
    steps = []

    def part():
        pass

    @overload(part)
    def compile_part():
        steps.append("began")
        if len(steps) == 1:
            press()
            steps.append("went on")
        return lambda: 3

    function = compiled(lambda: part())
    with pytest.raises(KeyboardInterrupt):
        function()
    assert steps == ["began"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(function).result() == 3


CHILD = """
import os, signal, sys, warnings
import numpy as np
from estimators import X, Y, fit

def interrupt(number, frame):
    global is_armed
    if is_armed:
        is_armed = False
        raise KeyboardInterrupt

warnings.simplefilter("ignore")
model = fit("BSTC")
expected = model.predict_interval(X)
signal.signal(signal.SIGINT, interrupt)
for attempt in range(300):
    try:
        is_armed = True
        os.write(1, b".")
        while is_armed:  # Python drops an exception that is raised in a finaliser
            model.predict_interval(X) if attempt % 3 else model.fit(X, Y)
    except KeyboardInterrupt:
        pass
np.testing.assert_array_equal(model.predict_interval(X), expected)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_300_interrupts_from_another_process():
    code = f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'tests')]}\n"
    code += CHILD
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        sent = 0
        for delay in np.random.default_rng(0).uniform(0, 0.05, 300):
            if child.stdout.read(1):
                time.sleep(delay)
                child.send_signal(signal.SIGINT)
                sent += 1
    assert (child.returncode, sent) == (0, 300)
