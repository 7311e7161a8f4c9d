"""Starting a child that the terminal's Ctrl-C does not reach, and that cannot outlive the service.

The end of its input would not do for that: a producer that hangs holds the GIL, so the kernel has to kill it.
"""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

from camlinkd.grabbers.gentl.ring import Courier

# -P keeps the working directory from shadowing a library.
_COMMAND = [sys.executable, "-P", "-m", "camlinkd.grabbers.gentl.child"]

if sys.platform == "win32":
    from ctypes import wintypes

    _EXTENDED_LIMIT_INFORMATION = 9
    _KILL_ON_JOB_CLOSE = 0x2000
    _SET_QUOTA_AND_TERMINATE = 0x0101

    class _JobLimits(ctypes.Structure):
        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("active_processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("priority_and_scheduling", wintypes.DWORD * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    def spawn(cleanup: ExitStack) -> tuple[subprocess.Popen[bytes], Courier]:
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        child = subprocess.Popen(_COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, creationflags=flags)
        cleanup.enter_context(child)
        cleanup.callback(child.kill)
        _put_in_job(child.pid, cleanup)
        return child, Courier(None)

    def _put_in_job(pid: int, cleanup: ExitStack) -> None:
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = wintypes.HANDLE
        job = wintypes.HANDLE(kernel.CreateJobObjectW(None, None))
        cleanup.callback(kernel.CloseHandle, job)
        process = wintypes.HANDLE(kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
        cleanup.callback(kernel.CloseHandle, process)
        limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
        if not (
            kernel.SetInformationJobObject(
                job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            and kernel.AssignProcessToJobObject(job, process)
        ):
            raise ctypes.WinError(ctypes.get_last_error())

    def join_parent() -> Courier:
        return Courier(None)

else:
    _PR_SET_PDEATHSIG = 1

    def spawn(cleanup: ExitStack) -> tuple[subprocess.Popen[bytes], Courier]:
        """Linux kills the child when the calling thread ends, so call this from one that lasts."""
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        cleanup.enter_context(ours)
        ours.setblocking(False)
        with theirs:
            child = subprocess.Popen(
                [*_COMMAND, str(os.getpid()), str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        cleanup.enter_context(child)
        cleanup.callback(child.kill)
        return child, Courier(ours)

    def join_parent() -> Courier:
        """The child's half of `spawn`."""
        parent, descriptor = map(int, sys.argv[1:])
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            sys.exit()
        return Courier(socket.socket(fileno=descriptor))
