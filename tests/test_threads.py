"""Ctrl-C."""

import _thread
import signal
import threading
import time

import pytest
from cases import built
from helpers import fit

from scr_models.threads import in_threads


@pytest.fixture(autouse=True)
def _interruptible():
    """A suite that runs in the background inherits a handler that ignores Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_an_interrupt_that_is_no_signal_does_not_wait_for_the_work():
    stopped, was_stopped = threading.Event(), []

    def work(item):
        time.sleep(0.2)
        _thread.interrupt_main()
        was_stopped.append(stopped.wait(20))

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, [0], stop=stopped.set))
    assert was_stopped == [True]


@pytest.mark.parametrize("options", [{}, {"tune": 100}], ids=["guided", "NUTS"])
def test_ctrl_c_stops_a_fit_and_its_threads(options):
    model = built("scr_discrete")[1]
    fit(model, draws=50, **options)
    timer = threading.Timer(2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(model, draws=500_000, **options)
    finally:
        timer.cancel()
    time.sleep(0.5)
    worked = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - worked < 0.1
