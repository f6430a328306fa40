"""The worker's ties to the server that has started it."""

import contextlib
import fcntl
import os
import signal
import socket
import sys
from _thread import start_new_thread
from select import select
from typing import NoReturn

CHANNEL = 3
# Nothing is ever written to this one. It closes when the server ends, however that happens.
LIFELINE = 4
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

_is_worker = True


def connect() -> socket.socket:
    """Gives the channel, and makes sure that neither this process nor its children outlive the server."""
    for descriptor in (CHANNEL, LIFELINE):
        os.set_inheritable(descriptor, False)
        os.set_blocking(descriptor, True)
    channel = socket.socket(fileno=CHANNEL)
    os.register_at_fork(after_in_child=_let_go)
    if sys.platform == "linux":
        # The kernel sends the signal, so it works even while C code holds the interpreter's lock.
        with contextlib.suppress(OSError):
            fcntl.fcntl(LIFELINE, fcntl.F_SETOWN, -os.getpgrp())
            fcntl.fcntl(LIFELINE, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(LIFELINE, fcntl.F_SETFL, os.O_ASYNC)
    # Unknown to `threading`, as gevent patches a process properly only while that has one thread.
    start_new_thread(_watch, ())
    return channel


def abandon() -> NoReturn:
    """Ends the process group, which the server has made for this worker alone."""
    os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _watch() -> None:
    # Not a read: Linux sends no signal for a socket on which one is blocked.
    select([LIFELINE], [], [])
    abandon()


def _let_go() -> None:
    """A process that the app forks is no worker. Its descriptors stay taken, as objects still refer to them."""
    global _is_worker
    # In a fork of a fork, these numbers and signals are the app's own.
    if not _is_worker:
        return
    _is_worker = False
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in (CHANNEL, LIFELINE):
        os.dup2(nothing, descriptor, inheritable=False)
    os.close(nothing)
    signal.set_wakeup_fd(-1)
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
