"""Keep a stage from outliving the run that started it."""

import os
import threading
import time


def stop_with_dvc() -> None:
    """If DVC started this process, end it soon after DVC is killed, so that it cannot race the next run."""
    if "DVC_STAGE" in os.environ:
        threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)
