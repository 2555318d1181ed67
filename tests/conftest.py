import signal


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and would pass that on to the processes under test.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
