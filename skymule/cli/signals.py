"""Ends as tidily on `kill` or a closed terminal as on Ctrl-C, and runs on in the background."""

import signal


def interrupt_on_termination() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is not signal.SIG_IGN:  # nohup is respected
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    for name in ("SIGTTIN", "SIGTTOU"):  # these stop a background job that touches its terminal
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
