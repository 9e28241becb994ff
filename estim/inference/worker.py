"""What runs in a worker process. It imports little, so that the large libraries load with the collector paused."""

import os
import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from estim.importing import without_collections

PARENT_CHECK_SECONDS = 0.5
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OMP_NUM_THREADS")


def start(parent_id: int) -> None:
    """Run in each worker as it starts. A killed parent cannot stop its workers, so they watch for its end."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(PARENT_CHECK_SECONDS)
        for folder in Path(tempfile.gettempdir()).glob(f"estim-{parent_id}-*"):  # its copy of the data
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))  # for the libraries that only a draw will load


def batch(path: Path, numbers: Sequence[int]) -> Any:
    """The draws with these numbers, of the job that is packed in a file."""
    return _unpacked(path).batch(numbers)


@lru_cache(maxsize=1)
def _unpacked(path: Path) -> Any:
    with without_collections():
        job = pickle.loads(path.read_bytes())
    threadpool_limits(1)
    return job
