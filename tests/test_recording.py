import multiprocessing
import os
import threading
import time
from contextlib import contextmanager

import pytest

from sktwa._core.recording import SharedSetting


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_worker_that_is_forked_while_a_thread_changes_a_setting_does_not_wait_for_ever():
    changing = threading.Event()

    @contextmanager
    def slow_change():
        changing.set()
        time.sleep(0.3)
        yield

    setting = SharedSetting(slow_change)

    def use():
        with setting:
            pass

    thread = threading.Thread(target=use)
    thread.start()
    changing.wait()
    worker = multiprocessing.get_context("fork").Process(target=use, daemon=True)
    worker.start()
    worker.join(20)
    thread.join()
    assert worker.exitcode == 0
