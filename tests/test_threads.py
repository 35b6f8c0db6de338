"""Ctrl-C."""

import _thread
import signal
import threading
import time

import pytest
from cases import built
from helpers import fit


@pytest.mark.parametrize("options", [{}, {"tune": 100}], ids=["guided", "NUTS"])
def test_ctrl_c_stops_a_fit_and_its_threads(options):
    model = built("scr_discrete")[1]
    fit(model, draws=50, **options)
    # A suite that runs in the background inherits a handler that ignores Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(model, draws=500_000, **options)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, inherited)
    time.sleep(0.5)
    worked = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - worked < 0.1
