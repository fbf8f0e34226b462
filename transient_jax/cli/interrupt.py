"""Ctrl-C ends the command at once.

A `KeyboardInterrupt` would wait for a compilation to end, may be swallowed by a callback of JAX's, and leaves XLA's
threads running while Python shuts down. Nothing needs unwinding: a file is only ever replaced whole.
"""

import os
import signal
import socket
import threading

from .._writing import remove_unfinished

INTERRUPTED = 130  # 128 and the number of SIGINT, as shells report it


def exit_on_interrupt() -> None:
    """For a process of our own. One that was started in the background, and so ignores the signal, still does."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def wait(sender: socket.socket) -> None:  # the argument keeps it open
        while receiver.recv(1) != bytes([signal.SIGINT]):
            pass
        remove_unfinished()
        os._exit(INTERRUPTED)

    signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, lambda number, frame: None)
    threading.Thread(target=wait, args=(sender,), daemon=True).start()
