"""Deciding which surface a path meets where several coincide, as a building's floor does with the ground.

Sionna RT leaves that to rounding, so the material, and several dB of a path, would change with the number of rays
or a millimetre of a user's position. Here the smallest triangle lies on top.
"""

import sys
from typing import Any

import numpy as np

from isacsim.channels.tracing.runtime import rt
from isacsim.common.errors import warn
from isacsim.common.units import RealArray

_TOUCHING_M = 1e-4  # single precision at 1 km
_PARALLEL = 1 - 1e-6  # the cosine between normals
_CHANGED = (AttributeError, TypeError, ValueError, IndexError)  # from other names, arguments or shapes in Sionna RT


class Triangles:
    """The triangles of a scene, smallest first. Each is number `primitives[i]` of the object with id `shapes[i]`."""

    def __init__(self, scene: Any) -> None:
        corners, shapes, primitives = [np.empty((0, 3, 3))], [np.empty(0, int)], [np.empty(0, int)]
        for part in sorted(scene.objects.values(), key=lambda part: part.radio_material.name):  # orders equal areas
            vertices = np.reshape(part.mi_mesh.vertex_positions_buffer().numpy(), (-1, 3))
            faces = np.reshape(part.mi_mesh.faces_buffer().numpy(), (-1, 3))
            corners.append(vertices[faces])
            shapes.append(np.full(len(faces), part.object_id))
            primitives.append(np.arange(len(faces)))
        every = np.concatenate(corners)  # [triangles, corner, coordinate]
        normals = np.cross(every[:, 1] - every[:, 0], every[:, 2] - every[:, 0])
        areas = np.linalg.norm(normals, axis=1)
        order = np.argsort(areas, kind="stable")[np.count_nonzero(areas == 0) :]
        self.shapes, self.primitives = np.concatenate(shapes)[order], np.concatenate(primitives)[order]
        self._corners, self._normals = every[order], normals[order] / areas[order, None]
        self._low, self._high = self._corners.min(axis=1) - _TOUCHING_M, self._corners.max(axis=1) + _TOUCHING_M

    def on_top(self, point: RealArray, shape: int, primitive: int) -> tuple[int, int]:
        """The shape and primitive of the smallest triangle that coincides with the given one at `point` [3]."""
        near = np.flatnonzero((self._low[:, 0] <= point[0]) & (point[0] <= self._high[:, 0]))
        near = near[np.all((self._low[near] <= point) & (point <= self._high[near]), axis=1)]
        for given in near[(self.shapes[near] == shape) & (self.primitives[near] == primitive)]:
            for other in near[near < given]:
                if abs(self._normals[other] @ self._normals[given]) > _PARALLEL and self._contains(other, point):
                    return int(self.shapes[other]), int(self.primitives[other])
        return shape, primitive

    def _contains(self, index: int, point: RealArray) -> bool:
        """Whether `point` [3] lies in the plane of triangle `index` and inside its edges."""
        corners, normal = self._corners[index], self._normals[index]
        inwards = np.cross(normal, np.roll(corners, -1, axis=0) - corners)  # from each edge
        is_inside = np.all(np.sum(inwards * (point - corners), axis=1) >= 0)
        return bool(is_inside and abs(normal @ (point - corners[0])) <= _TOUCHING_M)


def path_solver(scene: Any) -> Any:
    """A `PathSolver` for `scene` that resolves overlaps once it has the paths' geometry, and before their fields.

    Sionna RT has no public step between the two. Where its private one has changed, this warns and does without.
    """
    solver = rt().PathSolver()
    try:
        find_geometry, triangles = solver._image_method, Triangles(scene)
    except _CHANGED as error:
        _warn_of_changed_internals(error)
        return solver

    def find_and_resolve(*arguments: Any, **keywords: Any) -> Any:
        paths = find_geometry(*arguments, **keywords)
        try:
            if paths.buffer_size and paths.max_depth:
                _resolve_overlaps(paths, triangles)
        except _CHANGED as error:
            solver._image_method = find_geometry
            _warn_of_changed_internals(error)
        return paths

    solver._image_method = find_and_resolve
    return solver


def _warn_of_changed_internals(error: Exception) -> None:
    warn(
        f"This release of Sionna RT has changed a private part that isacsim uses ({error}). Tracing goes on, but where "
        "two surfaces coincide, rounding decides which a path meets, and that can change it by several dB. Sionna "
        "1.2.2 and 2.2.0 are known to work."
    )


def _resolve_overlaps(paths: Any, triangles: Triangles) -> None:
    """Move each reflection and refraction in Sionna RT's buffer of paths to the triangle on top."""
    mitsuba, kinds = sys.modules["mitsuba"], rt().InteractionType
    paths.schedule()  # one kernel for all that is read below
    points = np.stack([axis.numpy() for axis in (paths.vertices_x, paths.vertices_y, paths.vertices_z)], axis=-1)
    shapes, primitives = np.array(paths.shapes.numpy()), np.array(paths.primitives.numpy())  # [paths, depth]
    on_a_face = np.isin(paths.interaction_types.numpy(), (kinds.SPECULAR, kinds.REFRACTION))
    on_a_face &= paths.valid.numpy()[:, None]
    for hit in zip(*np.nonzero(on_a_face), strict=True):
        shapes[hit], primitives[hit] = triangles.on_top(points[hit], shapes[hit], primitives[hit])
    for step in range(paths.max_depth):
        depth, active = mitsuba.UInt(step + 1), mitsuba.Bool(on_a_face[:, step].copy())
        paths.set_shape(depth, mitsuba.UInt(shapes[:, step].copy()), active)
        paths.set_primitive(depth, mitsuba.UInt(primitives[:, step].copy()), active)
