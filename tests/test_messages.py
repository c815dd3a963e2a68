import pickle

import pytest

import lpctest
from tests.internals import render, text_of


def test_an_error_keeps_its_arguments_as_data_through_pickle():
    with pytest.raises(ValueError, match="pass nan_policy='omit' to") as caught:
        lpctest.lpc([1, 2, None, 4], [0, 0, 1, 1])
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value)
    assert "pass <nan_policy> to" in render(text_of(error), lambda argument: f"<{argument.name}>")
