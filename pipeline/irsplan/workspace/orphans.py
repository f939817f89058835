"""Keep a stage from outliving the run that started it."""

import os
import threading
import time

# `irsplan run` names itself here, as a stage that is still starting when the run dies cannot tell who started it.
RUN_PID = "IRSPLAN_RUN_PID"
_INTERVAL_S = 0.25


def stop_with_dvc() -> None:
    """If DVC started this process, end it soon after DVC is killed, so that it cannot race the next run."""
    if "DVC_STAGE" in os.environ:
        run_pid = int(os.environ.get(RUN_PID) or os.getppid())
        threading.Thread(target=_watch, args=(run_pid,), daemon=True).start()


def _watch(run_pid: int) -> None:
    while os.getppid() == run_pid or _has_ancestor(run_pid):
        time.sleep(_INTERVAL_S)
    os._exit(1)


def _has_ancestor(pid: int) -> bool:
    """A shell may stand between DVC and the stage."""
    import psutil

    return any(ancestor.pid == pid for ancestor in psutil.Process().parents())
