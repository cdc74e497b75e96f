"""A request to stop, remembered. A library can swallow the `KeyboardInterrupt` that first tells of it."""

import threading

stop_requested = threading.Event()
