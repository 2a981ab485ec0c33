"""The ocean's scheme in plain, vectorised NumPy and SI units: the kernels' oracle and baseline."""

import numpy as np
from scipy.fft import dctn, idctn

from roaf.models.common import Array
from roaf.models.ocean.basin import Basin
from roaf.models.ocean.kernels import ADAMS_BASHFORTH, THIN


def integrate(basin: Basin, fields: Array, count: int) -> Array:
    """`fields` (3, layers, ny, nx) after `count` steps."""
    dx, dt, depth, gravity = basin.dx, basin.dt, basin.rest.sum(), basin.gravities[0]
    rest, f = basin.rest[:, None, None], basin.coriolis(1)[:-1, None]
    h = fields[0].copy()
    u = np.pad(fields[1, :, :, :-1], ((0, 0), (1, 1), (1, 1)))  # walls, and still water beyond
    v = np.pad(fields[2, :, :-1], ((0, 0), (1, 1), (1, 1)))
    inner_u, inner_v = u[:, 1:-1, 1:-1], v[:, 1:-1, 1:-1]
    waves_y, waves_x = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in (basin.ny, basin.nx))
    helmholtz = 1 + gravity * depth * (dt / dx) ** 2 * (waves_y[:, None] + waves_x)
    q, flux_x, flux_y = (
        np.zeros((len(h), basin.ny + 1, basin.nx + 1)),
        0 * u[1:, 1:-1],
        0 * v[1:, :, 1:-1],
    )
    history: list[tuple[Array, Array]] = []
    for _ in range(count):
        q[:, 1:-1, 1:-1] = f + (np.diff(inner_v, axis=2) - np.diff(inner_u, axis=1)) / dx
        uu, vv = u[:, 1:-1] ** 2, v[:, :, 1:-1] ** 2
        energy = (uu[:, :, 1:] + uu[:, :, :-1] + vv[:, 1:] + vv[:, :-1]) / (4 * dx)
        qv = q[:, :, 1:-1] * (v[:, :, 1:-2] + v[:, :, 2:-1])
        qu = q[:, 1:-1] * (u[:, 1:-2] + u[:, 2:-1])
        gu = (
            (qv[:, 1:] + qv[:, :-1]) / 4
            - np.diff(energy, axis=2)
            + basin.viscosity / dx**2 * _laplacian(u)
        )
        gv = (
            (qu[:, :, 1:] + qu[:, :, :-1]) / -4
            - np.diff(energy, axis=1)
            + basin.viscosity / dx**2 * _laplacian(v)
        )
        gu[-1] -= basin.bottom_drag * inner_u[-1]
        gv[-1] -= basin.bottom_drag * inner_v[-1]
        history = [(gu, gv), *history[:2]]
        for weight, (gu, gv) in zip(ADAMS_BASHFORTH[len(history) - 1], history, strict=False):
            inner_u += dt * weight * gu
            inner_v += dt * weight * gv
        potential = np.tensordot(basin.potential * dt / dx, h - rest, 1)
        inner_u -= np.diff(potential, axis=2)
        inner_v -= np.diff(potential, axis=1)
        inner_u[0] += dt * basin.wind[:, None] / np.maximum((h[0, :, 1:] + h[0, :, :-1]) / 2, THIN)

        flux_x[0, :, 1:-1] = np.sum(inner_u * (h[:, :, 1:] + h[:, :, :-1]), axis=0)
        flux_y[0, 1:-1] = np.sum(inner_v * (h[:, 1:] + h[:, :-1]), axis=0)
        inflow = -dt / (2 * dx) * (np.diff(flux_x[0], axis=1) + np.diff(flux_y[0], axis=0))
        change = idctn(dctn(inflow) / helmholtz)
        inner_u -= gravity * dt / dx * np.diff(change, axis=1)
        inner_v -= gravity * dt / dx * np.diff(change, axis=0)

        flux_x[:, :, 1:-1] = _flux(inner_u[:-1] * (dt / dx), h[:-1, :, :-1], h[:-1, :, 1:])
        flux_y[:, 1:-1] = _flux(inner_v[:-1] * (dt / dx), h[:-1, :-1], h[:-1, 1:])
        outflow = np.diff(flux_x, axis=2) + np.diff(flux_y, axis=1)
        h[:-1] -= outflow
        h[-1] += change + outflow.sum(axis=0)
    return np.array([h, u[:, 1:-1, 1:], v[:, 1:, 1:-1]])


def _laplacian(a: Array) -> Array:
    return (
        a[:, 2:, 1:-1] + a[:, :-2, 1:-1] + a[:, 1:-1, 2:] + a[:, 1:-1, :-2] - 4 * a[:, 1:-1, 1:-1]
    )


def _flux(courant: Array, left: Array, right: Array) -> Array:
    face = (left + right - courant * (right - left)) / 2
    return courant * np.minimum(face, 2 * np.where(courant > 0, left, right))
