"""The `camlinkd` command, with every other accept of each listener failing. It runs on Windows.

Wine never fails an accept. The error is put where Windows reports a client that has reset its connection early: in the
result of the overlapped operation.
"""

import asyncio
import collections
import ctypes

from camlinkd.cli import main

_NETNAME_DELETED = 64
_accepts = collections.Counter()


def _register(proactor, overlapped, listener, callback, _real=asyncio.IocpProactor._register):
    def fail(*result):
        callback(*result)[0].close()
        raise ctypes.WinError(_NETNAME_DELETED)

    if callback.__name__ != "finish_accept":
        return _real(proactor, overlapped, listener, callback)
    _accepts[listener] += 1
    return _real(proactor, overlapped, listener, fail if _accepts[listener] % 2 else callback)


asyncio.IocpProactor._register = _register
main()
