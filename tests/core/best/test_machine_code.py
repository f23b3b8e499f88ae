"""A kernel's machine code gets its arguments whole, and is kept only while it can be trusted."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from mbmap.best.kernels import compiling, translating
from mbmap.best.kernels.compiling import kernel


class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


def total(scaled, first, is_negative):
    if first < 0:
        raise ValueError("no such place")
    found = 0.0
    for place in range(first, len(scaled.values)):
        found += scaled.factor * scaled.values[place]
    return -found if is_negative else found, len(scaled.values)


def gamma(number):
    return math.gamma(number)


ARGUMENTS = Scaled(np.arange(4.0), 0.5), 2, True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    return tmp_path


@pytest.fixture
def translated(monkeypatch):
    """An item for each time that numba is asked."""
    asked, translate = [], translating.translate
    monkeypatch.setattr(translating, "translate", lambda *own: asked.append(own) or translate(*own))
    return asked


def test_each_kind_of_array_gets_code_of_its_own(translated):
    run = kernel(total)
    for values in np.arange(6.0), np.zeros(0), np.arange(9, dtype=np.int32)[::-2]:
        for rest in (1, True), (np.uint32(2), np.False_):
            assert run(Scaled(values, 0.5), *rest) == total(Scaled(values, 0.5), *rest)
    assert len(translated) == 2


def test_an_error_in_a_kernel_is_raised():
    with pytest.raises(RuntimeError):
        kernel(total)(ARGUMENTS[0], -1, True)


def test_code_is_made_again_only_if_it_is_damaged_or_for_another_processor(
    folder, translated, monkeypatch
):
    def translations():
        assert kernel(total)(*ARGUMENTS) == (-2.5, 4)
        return len(translated)

    assert translations() == translations() == 1
    [path] = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert translations() == translations() == 2
    monkeypatch.setattr(compiling, "processor", lambda: "another")
    assert translations() == 3


def test_code_that_calls_into_numba_runs_but_is_not_kept(folder):
    assert kernel(gamma)(5.0) == pytest.approx(24)
    assert not any(folder.iterdir())
