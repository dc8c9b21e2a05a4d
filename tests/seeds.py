import pytest


def first_in_ci(count, values):
    """Parameters of which only the first `count` run on every push, and the rest as studies."""
    values = list(values)
    return [*values[:count], *(pytest.param(v, marks=pytest.mark.study) for v in values[count:])]
