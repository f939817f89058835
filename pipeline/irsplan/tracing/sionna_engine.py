"""The sionna engine: Sionna RT's own path solver, as a reference."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from irsplan.arrays import Indices
from irsplan.console import Advance
from irsplan.inputs.scenes import corners_of, open_scene
from irsplan.tracing.paths import PathTable, dominant, table_of_source
from irsplan.tracing.settings import Job
from irsplan.world.mesh import Mesh
from irsplan.world.scene_files import write_scene

_BATCH = 200  # receivers in one call; with more, Sionna's path buffer fills and drops paths without a word


class SionnaEngine:
    """Traces with `sionna.rt.PathSolver`. Its paths depend on the seed and on which receivers share a call."""

    def __init__(self, mesh: Mesh, seed: int = 42) -> None:
        import sionna.rt

        self._mesh, self._seed, self._solver = mesh, seed, sionna.rt.PathSolver()
        self._scene = mesh.scene
        if isinstance(mesh.scene, Path):
            self._scene = open_scene(mesh.scene, mesh.frequency_hz, merge_shapes=True)
        elif mesh.scene is None:
            with TemporaryDirectory() as folder:
                write_scene(Path(folder), mesh)
                self._scene = open_scene(Path(folder, "scene.xml"), mesh.frequency_hz, merge_shapes=True)
        self._centres = KDTree(mesh.corners_m.mean(axis=1))

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources."""
        for source in sources:
            yield source, self._trace_source(job, source)

    def _trace_source(self, job: Job, source: int) -> PathTable:
        settings, wanted = job.settings_of(source), np.flatnonzero(job.in_range(source))
        depth = max(settings.reflections + settings.diffractions, 1)
        none = wanted[:0]
        parts: list[Any] = [
            (none, none.astype(np.complex128), none.astype(f"S{depth}"), np.zeros((0, depth + 2, 3)), none)
        ]
        for first in range(0, len(wanted), _BATCH):
            batch = wanted[first : first + _BATCH]
            with self._devices(job, source, batch) as scene:
                found = self._solver(
                    scene,
                    max_depth=depth,
                    samples_per_src=settings.ray_count,
                    specular_reflection=settings.reflections > 0,
                    refraction=False,
                    diffraction=settings.diffractions > 0,
                    seed=self._seed,
                )
                if found.valid.shape[-1]:
                    parts.append((*_unpack(found, job, source, batch, depth), self._triangles_met(found)))
        receiver, gain, interactions, points, triangle = map(np.concatenate, zip(*parts, strict=True))
        met = self._mesh.name[triangle], self._mesh.material[triangle]
        paths = table_of_source(job.sources_m[source], job.receivers_m, receiver, gain, interactions, points, met)
        gain = paths.gain * np.exp(-2j * np.pi * paths.length_m / self._mesh.wavelength_m)
        paths = replace(paths, gain=gain * job.antenna.amplitude(paths.departure) if job.antenna else gain)
        allowed = np.char.count(paths.interactions, b"R") <= settings.reflections
        return dominant(paths.take(allowed).in_order(), settings)

    def _triangles_met(self, found: Any) -> Indices:
        """Return the mesh's triangle at each interaction in turn, known by its centre."""
        from sionna.rt import InteractionType

        valid = found.valid.numpy()[:, 0]
        kind, shape, face = (
            values.numpy()[:, :, 0][:, valid].T for values in (found.interactions, found.objects, found.primitives)
        )
        shape, face = shape[kind != InteractionType.NONE], face[kind != InteractionType.NONE]
        centres = np.zeros((len(shape), 3))
        for item in self._scene.objects.values():
            if (here := shape == item.object_id).any():
                centres[here] = corners_of(item.mi_mesh)[face[here]].mean(axis=1)
        return self._centres.query(centres)[1]

    @contextmanager
    def _devices(self, job: Job, source: int, batch: Indices) -> Iterator[Any]:
        """Put one transmitter and some receivers in the scene, and then give it back as it was."""
        import sionna.rt as rt

        scene = self._scene
        own = {**scene.transmitters, **scene.receivers}
        before = scene.tx_array, scene.rx_array, copy.copy(scene.frequency)
        ours = [rt.Transmitter("irsplan-tx", job.sources_m[source].tolist())]
        ours += [rt.Receiver(f"irsplan-rx-{index}", job.receivers_m[index].tolist()) for index in batch]
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization=job.settings.polarization)
        _swap_devices(scene, list(own.values()), ours)
        try:
            scene.tx_array, scene.rx_array, scene.frequency = antenna, antenna, self._mesh.frequency_hz
            yield scene
        finally:
            _swap_devices(scene, ours, list(own.values()))
            scene.tx_array, scene.rx_array, scene.frequency = before[0] or antenna, before[1] or antenna, before[2]


def _swap_devices(scene: Any, old: list[Any], new: list[Any]) -> None:
    for device in old:
        scene.remove(device.name)
    for device in new:
        scene.add(device)


def _unpack(found: Any, job: Job, source: int, batch: Indices, depth: int) -> Any:
    """Turn Sionna's padded tensors into the arguments of `table_of_source`."""
    from sionna.rt import InteractionType

    valid = found.valid.numpy()[:, 0]
    receiver = batch[np.nonzero(valid)[0]]
    real, imaginary = (part.numpy()[:, 0, 0, 0][valid].astype(np.float64) for part in found.a)
    kinds = found.interactions.numpy()[:, :, 0][:, valid].T
    letters = np.full((len(receiver), depth), b"", "S1")
    letters[:, : kinds.shape[1]][kinds == InteractionType.SPECULAR] = b"R"
    letters[:, : kinds.shape[1]][kinds == InteractionType.DIFFRACTION] = b"D"
    points = np.repeat(job.receivers_m[receiver, None], depth + 2, axis=1)
    points[:, 0] = job.sources_m[source]
    vertices = found.vertices.numpy()[:, :, 0][:, valid].transpose(1, 0, 2)
    points[:, 1 : 1 + kinds.shape[1]][kinds != InteractionType.NONE] = vertices[kinds != InteractionType.NONE]
    return receiver, real + 1j * imaginary, letters.view(f"S{depth}")[:, 0], points
