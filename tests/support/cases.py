"""Dividing the cases of a slow test between `make test` and `make test-all`."""

import pytest


def extended_except(cases, *quick):
    """The cases for `parametrize`, each marked `extended` unless it is one of `quick`."""
    assert all(case in cases for case in quick)

    def extended(case):
        return pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.extended)

    return [case if case in quick else extended(case) for case in cases]
