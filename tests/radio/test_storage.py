"""Gain tables made elsewhere."""

import numpy as np
import pytest
from scipy.io import savemat

import irsplan

BETA = np.array([1e-9, 0, 2e-11])
KAPPA = np.arange(24).reshape(2, 2, 2, 3) * 1e-18


def with_entry(array, value):
    changed = array.astype(type(value))
    changed.flat[1] = value
    return changed


def test_numpy_and_matlab_files_give_the_same_table(tmp_path):
    np.savez(tmp_path / "g.npz", beta=BETA, kappa=KAPPA)
    savemat(tmp_path / "g.mat", {"beta": BETA[:, None], "kappa": KAPPA, "site_id": np.array(["a", "bc"], object)})
    for name in ("g.npz", "g.mat"):
        gains = irsplan.read_gains(str(tmp_path / name))
        assert np.array_equal(gains.beta, BETA)
        assert np.array_equal(gains.kappa, KAPPA)
    assert gains.site_id.tolist() == ["a", "bc"]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"beta": with_entry(BETA, np.nan)}, r"`beta` is NaN in 1 of its 3 entries, first at \[1\]"),
        ({"kappa": with_entry(KAPPA, np.inf)}, "`kappa` is infinite"),
        ({"kappa": with_entry(KAPPA, -1e-18)}, "`kappa` is negative"),
        ({"kappa": with_entry(KAPPA, 1j)}, "`kappa` is complex"),
        ({"beta": np.array([-90.0, -np.inf, -107])}, "`beta` is mostly negative, so it looks like dB"),
        ({"beta": np.array([90.0, 120, 107])}, "`beta` is above 1"),
        ({"kappa": KAPPA[..., :2]}, r"`kappa` has shape \(2, 2, 2, 2\), and `beta` has 3 cells"),
        ({"kappa": KAPPA[0]}, "`kappa` has shape"),
        ({"site_id": np.array(["a", "b", "c"])}, "`site_id` has shape"),
    ],
)
def test_a_wrong_array_is_refused_by_name_in_a_file_and_in_memory(tmp_path, arrays, message):
    arrays = {"beta": BETA, "kappa": KAPPA, **arrays}
    np.savez(tmp_path / "g.npz", **arrays)
    with pytest.raises(irsplan.InputError, match=message):
        irsplan.read_gains(tmp_path / "g.npz")
    with pytest.raises(irsplan.InputError, match=message):
        irsplan.solve(irsplan.GainTable(**arrays))


def test_a_file_that_is_cut_short_incomplete_or_from_a_later_release_is_refused(tmp_path):
    path = tmp_path / "g.npz"
    for arrays, message in (({}, "no array `kappa`"), ({"kappa": KAPPA, "format_version": 99}, "Upgrade irsplan")):
        np.savez(path, beta=BETA, **arrays)
        with pytest.raises(irsplan.InputError, match=message):
            irsplan.read_gains(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(irsplan.InputError, match="not a whole"):
        irsplan.read_gains(path)
