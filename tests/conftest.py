import signal

# A background job starts with SIGINT ignored, and so would the processes that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
