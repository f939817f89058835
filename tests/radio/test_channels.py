"""Channels against Sionna RT's own impulse responses."""

import numpy as np
import pytest

import irsplan

TX_M, RX_M = [[-33.0, 2, 20]], [[20.0, -3, 1.5], [41, 2.5, 1.5]]


def test_gains_delays_and_angles_are_sionnas_where_paths_only_reflect():
    irsplan.ensure_llvm()
    import sionna.rt as rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 2.8e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("tx", TX_M[0]))
    for number, position in enumerate(RX_M):
        scene.add(rt.Receiver(f"rx{number}", position))
    theirs = rt.PathSolver()(scene, max_depth=2, refraction=False, samples_per_src=100_000)
    a, tau = theirs.cir(normalize_delays=False, out_type="numpy")

    ours = irsplan.Channel.of(irsplan.trace_paths(scene, TX_M, RX_M, reflections=2, diffractions=0, prune_db=100))
    assert (ours.a.shape, ours.tau.shape) == ((1, *a.shape), (1, *tau.shape))
    for rx in range(len(RX_M)):
        mine, their = np.argsort(ours.tau[0, rx, 0]), np.argsort(tau[rx, 0])
        assert (tau[rx, 0] > 0).sum() > 3
        assert ours.tau[0, rx, 0, mine] == pytest.approx(tau[rx, 0, their], rel=1e-5)
        assert ours.a[0, rx, 0, 0, 0, mine, 0] == pytest.approx(a[rx, 0, 0, 0, their, 0], rel=0.02, abs=1e-12)
        real = tau[rx, 0, their] > 0
        for name in ("theta_t", "phi_t", "theta_r", "phi_r"):
            apart = getattr(ours, name)[0, rx, 0, mine] - getattr(theirs, name).numpy()[rx, 0, their]
            assert np.exp(1j * apart[real]) == pytest.approx(1, abs=1e-3)
        assert np.all(np.diff(np.abs(ours.a[0, rx].ravel())) <= 0)
