"""pyabc, imported without its changes to the environment and to logging."""

import logging
import os
import sys

_fresh, _had_threads = "pyabc" not in sys.modules, "OMP_NUM_THREADS" in os.environ

import pyabc  # noqa: E402

if _fresh:
    if not _had_threads:
        os.environ.pop("OMP_NUM_THREADS", None)
    if "ABC_LOG_LEVEL" not in os.environ:
        logging.getLogger("ABC").handlers.clear()
        logging.getLogger("ABC").setLevel(logging.ERROR)

__all__ = ["pyabc"]
