"""python-flint's global precision is borrowed, and always given back."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import ctx

from fftpdf import ModeSum, exact
from fftpdf.exact import balls

DIST = ModeSum([1.0, 0.5, -0.3], [5, 1, 2])


@pytest.fixture
def settings():
    before = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = 17, 2
    yield 17, 2
    ctx.prec, ctx.cap = before


def test_threads_neither_see_nor_change_the_users_settings(settings):
    x = [10.0**-n for n in range(200)]
    with balls.precision(53, 10):
        expected = exact.logpdf(DIST, x).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda value: exact.logpdf(DIST, value), x)) == expected
    assert (ctx.prec, ctx.cap) == settings


def test_an_interrupt_restores_the_settings(settings):
    def interrupted(pending, bits):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        balls.refine(interrupted, 1)
    assert (ctx.prec, ctx.cap) == settings


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fork_while_another_thread_holds_the_precision(settings):
    expected = exact.logpdf(DIST, 1.0)
    holding, release = threading.Event(), threading.Event()

    def hold():
        with balls.precision(999):
            holding.set()
            release.wait()

    def in_child():
        assert (ctx.prec, ctx.cap) == settings
        assert exact.logpdf(DIST, 1.0) == expected

    thread = threading.Thread(target=hold)
    child = multiprocessing.get_context("fork").Process(target=in_child)
    thread.start()
    holding.wait()
    try:
        child.start()
    finally:
        release.set()
        thread.join()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
