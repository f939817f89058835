"""Archives that hold pickles are read as far as they can be, and nothing is unpickled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import irsplan

BETA = np.array([1e-9, 0, 2e-11])
KAPPA = np.arange(9).reshape(3, 1, 1, 3) * 1e-18


class Witness:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def read(folder, **arrays):
    np.savez(folder / "g.npz", **{"beta": BETA, "kappa": KAPPA, **arrays})
    return irsplan.read_gains(folder / "g.npz")


def test_unrelated_pickled_extras_are_left_alone(tmp_path):
    gains = read(tmp_path, settings={"seed": 1}, nothing=None, ragged=np.array([[1], [2, 3]], object))
    assert np.array_equal(gains.kappa, KAPPA)


def test_ids_saved_as_the_message_advises_are_read(tmp_path):
    ids = ["A1", "Töölö 2", "007"]
    assert read(tmp_path, site_id=np.array(pd.Series(ids), dtype=str)).site_id.tolist() == ids


@pytest.mark.parametrize("odd", ["b", None, {"b": 1}])
def test_a_needed_array_of_objects_is_refused_with_the_true_reason(tmp_path, odd):
    with pytest.raises(irsplan.InputError, match=r"`site_id` holds Python objects.*dtype=str"):
        read(tmp_path, site_id=pd.Series(["a", odd, "c"], dtype=object))


def test_nothing_is_unpickled(tmp_path):
    witness = np.array([Witness(tmp_path / "unpickled")] * 3)
    assert np.array_equal(read(tmp_path, extra=witness).beta, BETA)
    with pytest.raises(irsplan.InputError, match="`beta` holds Python objects"):
        read(tmp_path, beta=witness)
    assert not (tmp_path / "unpickled").exists()


def test_a_single_array_is_named_as_such(tmp_path):
    np.save(tmp_path / "g.npy", KAPPA)
    with pytest.raises(irsplan.InputError, match="one unnamed array"):
        irsplan.read_gains(tmp_path / "g.npy")
