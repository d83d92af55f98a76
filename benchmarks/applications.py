"""Sixteen systems as their fields' own tools assemble them. `scale` multiplies the mesh's resolution.

Each returns A, a point for each unknown, and the physical load. Those on edge elements at low frequency add their
gradient, edges by nodes. NGSolve and discretize are imported late, since only building a system needs them.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

Assembled = tuple[sp.csr_array, np.ndarray, np.ndarray]
WithGradient = tuple[sp.csr_array, np.ndarray, np.ndarray, sp.csr_array]

MU0 = 4e-7 * np.pi


def _mesh(shape: Any, size: float) -> Any:
    import ngsolve as ng
    from netgen.occ import OCCGeometry

    ng.ngsglobals.msg_level = 0
    return ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=size))


def _system(space: Any, form: Any, load: Any) -> Assembled:
    """The free rows, as NGSolve numbers them. Each unknown sits at the centre of its vertex, edge, face or cell."""
    import ngsolve as ng

    mesh = space.mesh
    with ng.TaskManager():
        A = ng.BilinearForm(form).Assemble().mat
        b = ng.LinearForm(load).Assemble().vec.FV().NumPy().copy()
    values, columns, starts = (np.array(part) for part in A.CSR())
    A = sp.csr_array((values, columns.astype("i4"), starts.astype("i4")), shape=(space.ndof,) * 2)
    vertices, X = mesh.ngmesh.Coordinates(), np.zeros((space.ndof, 3))
    for vertex in mesh.vertices:
        X[[k for k in space.GetDofNrs(vertex) if k >= 0]] = vertices[vertex.nr]
    for node in (*mesh.edges, *mesh.faces, *mesh.nodes(ng.CELL)):
        if own := [k for k in space.GetDofNrs(node) if k >= 0]:
            X[own] = vertices[[v.nr for v in node.vertices]].mean(axis=0)
    free = np.flatnonzero(np.fromiter(space.FreeDofs(), bool))
    free = free[abs(A[free][:, free]).sum(axis=1) > 0]  # a pressure in a corner may touch no free velocity
    return A[free][:, free], X[free], b[free]


def _drilled_block() -> Any:
    from netgen.occ import Box, Cylinder, X, Y, Z

    block = Box((0, 0, 0), (1.5, 1, 1)) - Cylinder((0.5, 0.5, -1), Z, 0.15, 3) - Cylinder((1.1, -1, 0.5), Y, 0.15, 3)
    block.faces.name = "wall"
    block.faces.Min(X).name, block.faces.Max(X).name = "left", "right"
    return block


def heat(scale: float = 1.0) -> Assembled:
    """SPD. Cubic hierarchical elements on the tetrahedra of a drilled block."""
    import ngsolve as ng

    space = ng.H1(_mesh(_drilled_block(), 0.04 / scale), order=3, dirichlet="left")
    u, v = space.TnT()
    return _system(space, ng.grad(u) * ng.grad(v) * ng.dx, v * ng.dx)


def solid(scale: float = 1.0) -> Assembled:
    """SPD. Steel in SI units, quadratic tetrahedra; all x displacements come first, then y, then z."""
    return _elastic(_drilled_block(), 0.042 / scale, 8e10, 1.2e11, 1e6)


def oseen(scale: float = 1.0) -> Assembled:
    """Unsymmetric saddle point. A Navier-Stokes step at Reynolds number 200, Taylor-Hood tetrahedra."""
    import ngsolve as ng

    mesh = _mesh(_drilled_block(), 0.046 / scale)
    space = ng.VectorH1(mesh, order=2, dirichlet="left|wall") * ng.H1(mesh, order=1)
    (u, p), (v, q) = space.TnT()
    wind = ng.CF((16 * ng.y * (1 - ng.y) * ng.z * (1 - ng.z), 0.3 * (ng.z - 0.5), 0.3 * (0.5 - ng.y)))
    viscous = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) / 200
    return _system(space, (viscous + (ng.Grad(u) * wind) * v - ng.div(u) * q - ng.div(v) * p) * ng.dx, v[0] * ng.dx)


def _scatterer(size: float) -> tuple[Any, Any, Any]:
    """A ball of glass in air, inside a perfectly matched layer."""
    import ngsolve as ng
    from netgen.occ import Glue, Sphere

    glass, air, outer = Sphere((0.1, 0, 0), 0.35), Sphere((0, 0, 0), 0.75), Sphere((0, 0, 0), 1.0)
    outer.faces.name = "outer"
    mesh = _mesh(Glue([glass.mat("glass"), (air - glass).mat("air"), (outer - air).mat("layer")]), size)
    mesh.SetPML(ng.pml.Radial(rad=0.75, alpha=1j, origin=(0, 0, 0)), "layer")
    return mesh, mesh.MaterialCF({"glass": 2.25}, default=1), ng.exp(-200 * ((ng.x + 0.5) ** 2 + ng.y**2 + ng.z**2))


def acoustics(scale: float = 1.0) -> Assembled:
    """Complex symmetric. Cubic elements, six wavelengths across, a perfectly matched layer."""
    import ngsolve as ng

    mesh, index, source = _scatterer(0.066 / scale)
    space, k = ng.H1(mesh, order=3, complex=True, dirichlet="outer"), 6 * np.pi * scale
    u, v = space.TnT()
    return _system(space, (ng.grad(u) * ng.grad(v) - k**2 * index * u * v) * ng.dx, source * v * ng.dx)


def antenna(scale: float = 1.0) -> Assembled:
    """Complex symmetric. Maxwell's equations on second-order edge elements, three wavelengths across."""
    import ngsolve as ng

    mesh, index, source = _scatterer(0.085 / scale)
    space, k = ng.HCurl(mesh, order=2, type1=True, complex=True, dirichlet="outer"), 3 * np.pi * scale
    u, v = space.TnT()
    return _system(space, (ng.curl(u) * ng.curl(v) - k**2 * index * u * v) * ng.dx, source * v[2] * ng.dx)


def magnet(scale: float = 1.0) -> WithGradient:
    """SPD, nearly singular. A magnet beside iron on lowest-order edge elements, gauged by a small mass term."""
    import ngsolve as ng
    from netgen.occ import Box, Cylinder, Glue, X

    bar, iron = Cylinder((-0.5, 0, 0), X, 0.15, 0.6), Box((0.2, -0.3, -0.3), (0.5, 0.3, 0.3))
    air = Box((-1, -1, -1), (1, 1, 1))
    air.faces.name, bar.maxh, iron.maxh = "outer", 0.02 / scale, 0.02 / scale
    mesh = _mesh(Glue([(air - bar - iron).mat("air"), bar.mat("bar"), iron.mat("iron")]), 0.065 / scale)
    space, reluctivity = ng.HCurl(mesh, order=0, dirichlet="outer"), mesh.MaterialCF({"iron": 1e-3}, default=1) / MU0
    u, v = space.TnT()
    form = reluctivity * (ng.curl(u) * ng.curl(v) + 1e-4 * u * v)
    gradient, nodal = space.CreateGradient()
    edges, nodes = (np.fromiter(each.FreeDofs(), bool) for each in (space, ng.H1(mesh, order=1, dirichlet="outer")))
    rows, columns, values = (np.array(part) for part in gradient.COO())
    G = sp.csr_array((values, (rows, columns)), shape=(space.ndof, nodal.ndof))[edges][:, nodes]
    return *_system(space, form * ng.dx, 1e6 * ng.curl(v)[0] * ng.dx("bar")), G


def csem(scale: float = 1.0) -> WithGradient:
    """Complex symmetric. A marine electromagnetic survey at 1 Hz, with air, on a padded tensor mesh, as in SimPEG."""
    from discretize import TensorMesh

    core, pad = round(32 * scale), round(8 * scale)
    growth, widths = 1.4 ** (1 / scale), (200 / scale, 200 / scale, 100 / scale)
    mesh = TensorMesh([[(h, pad, -growth), (h, core), (h, pad, growth)] for h in widths], "CCC")
    x, y, z = mesh.cell_centers.T
    conductivity = np.select([z > 1000, z > 0, (abs(z + 800) < 150) & (np.hypot(x, y) < 1500)], [1e-8, 3.3, 0.01], 1.0)
    C, omega = mesh.edge_curl, 2 * np.pi
    A = C.T @ mesh.get_face_inner_product() @ C / MU0 + 1j * omega * mesh.get_edge_inner_product(conductivity)
    b = np.zeros(mesh.n_edges, complex)
    b[np.linalg.norm(mesh.edges_x - [-2000, 0, 100], axis=1).argmin()] = -1j * omega
    return sp.csr_array(A), mesh.edges, b, sp.csr_array(mesh.nodal_gradient)


def resistivity(scale: float = 1.0) -> Assembled:
    """SPD. A direct-current survey on an octree that is refined towards the surface, as in SimPEG."""
    from discretize import TreeMesh

    mesh, half = TreeMesh([[(5.0, 1024)]] * 3, "CCN", diagonal_balance=True), 330 * scale
    mesh.refine_box([[-half, -half, -0.3 * half]], [[half, half, 0]], -1, finalize=False)
    mesh.refine_box([[-1.4 * half, -1.4 * half, -0.7 * half]], [[1.4 * half, 1.4 * half, 0]], -2)
    x, y, z = mesh.cell_centers.T
    conductivity = np.select([np.hypot(np.hypot(x - 80, y), z + 60) < 40, z > -20], [1.0, 1e-3], 1e-2)
    A = sp.csr_array(mesh.nodal_gradient.T @ mesh.get_edge_inner_product(conductivity) @ mesh.nodal_gradient)
    X, b = mesh.nodes, np.zeros(mesh.n_nodes)
    b[[np.linalg.norm(X - [side * 100, 0, 0], axis=1).argmin() for side in (-1, 1)]] = 1, -1
    free = np.flatnonzero(X[:, 2] > X[:, 2].min())
    return A[free][:, free], X[free], b[free]


def seismic(scale: float = 1.0) -> Assembled:
    """Complex symmetric. A 27-point scheme at five points a wavelength in a layered earth, with absorbing layers."""
    shape, layer = tuple(round(n * scale) for n in (80, 80, 56)), 8
    X = np.indices(shape).reshape(3, -1).T.astype(float)
    bumps = gaussian_filter(np.random.default_rng(0).standard_normal(shape), 6).ravel()
    speed = 1 + 0.35 * np.floor(4 * (X[:, 2] / shape[2] + 0.04 * bumps / bumps.std()).clip(0, 0.99))

    def stretch(t: np.ndarray, n: int) -> np.ndarray:
        return 1 + 2j * (np.maximum(layer - np.minimum(t, n - 1 - t), 0) / layer) ** 2

    def line(n: int) -> tuple[sp.spmatrix, sp.spmatrix]:
        """Stiffness and mass along one axis."""
        D, s = sp.diags([1.0, -1.0], [0, -1], (n + 1, n)), stretch(np.arange(n + 1) - 0.5, n)
        return D.T @ sp.diags(1 / s) @ D, sp.diags(stretch(np.arange(n), n)) - D.T @ sp.diags(s / 12) @ D

    def term(k: int | None) -> sp.spmatrix:
        """Stiffness along axis k, and mass along the others."""
        x, y, z = (line(n)[axis != k] for axis, n in enumerate(shape))
        return sp.kron(sp.kron(x, y), z, "csr")

    kh, b = sp.diags(2 * np.pi / 5 / speed), np.zeros(len(X), complex)
    b[np.ravel_multi_index((shape[0] // 3, shape[1] // 2, layer + 2), shape)] = 1
    return sp.csr_array(term(0) + term(1) + term(2) - kh @ term(None) @ kh), X, b


def _brick(corners: np.ndarray) -> np.ndarray:
    """The stiffness of a unit cube with Poisson's ratio 0.3, by two-point Gauss quadrature."""
    brick = np.zeros((8, 3, 8, 3))
    for point in 0.5 + (corners.T - 0.5) / 3**0.5:
        hats = np.where(corners, point[:, None], 1 - point[:, None])
        g = ((2 * corners - 1) * hats.prod(axis=0) / hats).T
        outer = np.einsum("ai,bj->aibj", g, g)
        shear = outer.transpose(0, 3, 2, 1) + np.einsum("ab,ij->aibj", g @ g.T, np.eye(3))
        brick += (0.577 * outer + 0.385 * shear) / 8
    return brick


def topology(scale: float = 1.0) -> Assembled:
    """SPD. Late in a topology optimization: a cantilever of bricks, solid or a billion times softer."""
    shape = tuple(round(n * scale) for n in (64, 40, 40))
    noise = gaussian_filter(np.random.default_rng(0).standard_normal(shape), 2.5)
    density = 1 / (1 + np.exp(-6 * noise / noise.std()))
    density[:2] = density[-2:] = 1
    stiffness = 1e-9 + density.ravel() ** 3
    corners = np.indices((2, 2, 2)).reshape(3, -1)
    grid = tuple(n + 1 for n in shape)
    nodes = np.ravel_multi_index(np.indices(shape).reshape(3, -1, 1) + corners[:, None], grid)
    rows, n = (3 * nodes[:, :, None] + np.arange(3)).reshape(-1, 24).astype("i4"), 3 * np.prod(grid)
    values = (stiffness[:, None] * _brick(corners).ravel()).ravel()
    A = sp.csr_array((values, (np.repeat(rows, 24, axis=1).ravel(), np.tile(rows, 24).ravel())), shape=(n, n))
    points = (np.indices(grid).reshape(3, -1).T + 1) / (max(grid) + 1)
    X, b, free = np.repeat(points, 3, axis=0), np.zeros(n), slice(3 * grid[1] * grid[2], None)
    b[-3 * grid[1] * grid[2] + 2 :: 3] = -1
    return A[free, free], X[free], b[free]


def _elastic(shape: Any, size: float, shear: float, lame: float, traction: float) -> Assembled:
    """Quadratic tetrahedra, held at the left and pulled down at the right."""
    import ngsolve as ng

    space = ng.VectorH1(_mesh(shape, size), order=2, dirichlet="left")
    u, v = space.TnT()
    form = 2 * shear * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) + lame * ng.div(u) * ng.div(v)
    return _system(space, form * ng.dx, -traction * v[2] * ng.ds("right"))


def rubber(scale: float = 1.0) -> Assembled:
    """SPD. The drilled block with a Poisson's ratio of 0.499."""
    return _elastic(_drilled_block(), 0.055 / scale, 1e6, 5e8, 1e3)


def casing(scale: float = 1.0) -> Assembled:
    """SPD. A steel box with ribs, whose walls are one or two elements thick."""
    from netgen.occ import Box, X

    wall, body = 0.02, Box((0, 0, 0), (1.5, 1, 1))
    for cell in np.ndindex(3, 2, 2):
        low, is_last = 0.5 * np.array(cell), np.equal(cell, (2, 1, 1))
        body -= Box(tuple(low + wall), tuple(low + 0.5 - wall * is_last))
    body.faces.Min(X).name, body.faces.Max(X).name = "left", "right"
    return _elastic(body, 0.045 / scale, 8e10, 1.2e11, 1e5)


def darcy(scale: float = 1.0) -> Assembled:
    """Symmetric indefinite. Raviart-Thomas elements, with a permeability that spans six decades."""
    import ngsolve as ng

    mesh = _mesh(_drilled_block(), 0.034 / scale)
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((60, 40, 60)), (1, 2, 3))
    voxels = 1e9 * 10 ** np.clip(noise / noise.std(), -3, 3)
    resistance = ng.VoxelCoefficient((0, 0, 0), (1.5, 1, 1), voxels, linear=False)
    space = ng.HDiv(mesh, order=0, dirichlet="wall") * ng.L2(mesh, order=0)
    (u, p), (v, q) = space.TnT()
    form = resistance * u * v - ng.div(u) * q - ng.div(v) * p
    return _system(space, form * ng.dx, 1e5 * v.Trace() * ng.specialcf.normal(3) * ng.ds("left"))


def photonics(scale: float = 1.0) -> Assembled:
    """Complex symmetric. A silicon waveguide and disc on glass at 1.55 µm, on Yee's grid with absorbing layers."""
    from discretize import TensorMesh

    def complex_mass(product: Any, values: np.ndarray) -> sp.spmatrix:
        return product(values.real) + 1j * product(values.imag)

    shape, h, layer = np.round(np.array([52, 44, 30]) * scale).astype(int), 0.04, 7
    mesh = TensorMesh([np.full(n, h) for n in shape], "CCC")
    x, y, z = mesh.cell_centers.T
    silicon = (abs(z) < 0.11) & ((abs(y + 0.3) < 0.22) | (np.hypot(x, y - 0.3) < 0.28))
    stretch = 1 - 12j * (np.maximum(abs(mesh.cell_centers) - (shape / 2 - layer) * h, 0) / (layer * h)) ** 3
    tensor, C = stretch.prod(axis=1)[:, None] / stretch**2, mesh.edge_curl
    mass = complex_mass(mesh.get_edge_inner_product, np.select([silicon, z < 0], [12.1, 2.1], 1.0)[:, None] * tensor)
    A = C.T @ complex_mass(mesh.get_face_inner_product, 1 / tensor) @ C - (2 * np.pi / 1.55) ** 2 * mass
    b = np.zeros(mesh.n_edges, complex)
    b[mesh.n_edges_x + np.linalg.norm(mesh.edges_y - [-0.5, -0.3, 0], axis=1).argmin()] = 1
    return sp.csr_array(A), mesh.edges, b


def reservoir(scale: float = 1.0) -> Assembled:
    """SPD. Flat cells, a layered permeability that spans seven decades, and five wells."""
    shape, size = tuple(round(n * scale) for n in (60, 130, 55)), np.array([6.0, 3.0, 0.6])
    noise = gaussian_filter(np.random.default_rng(0).standard_normal(shape), (2, 6, 0.5))
    k, cells = 10 ** np.clip(1.4 * noise / noise.std(), -3.5, 3.5), np.arange(np.prod(shape)).reshape(shape)
    wells, b = np.zeros((2, cells.size))
    for i, j, pressure in (0, 0, 1), (-1, 0, 1), (0, -1, 1), (-1, -1, 1), (shape[0] // 2, shape[1] // 2, 2.5):
        wells[cells[i, j]], b[cells[i, j]] = k[i, j], pressure * k[i, j]
    A = sp.diags_array(wells)
    for axis, share in enumerate((1, 1, 0.3)):
        i, j = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
        t = 2 / (1 / k.flat[i] + 1 / k.flat[j]) * size.prod() / size[axis] ** 2 * share
        A = A + sp.csr_array((np.r_[t, t, -t, -t], (np.r_[i, j, i, j], np.r_[i, j, j, i])), shape=A.shape)
    return sp.csr_array(A), np.indices(shape).reshape(3, -1).T * size, b


def matern(scale: float = 1.0) -> Assembled:
    """SPD. The precision of a Matérn field, an operator of fourth order, with scattered observations."""
    n, rng = round(56 * scale), np.random.default_rng(0)
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    root = sp.kronsum(sp.kronsum(D.T @ D, D.T @ D), D.T @ D) + (4 / n) ** 2 * sp.eye_array(n**3)
    seen, points = rng.random(n**3) < 0.002, np.indices((n, n, n)).reshape(3, -1).T.astype(float)
    return sp.csr_array(root @ root + sp.diags_array(10.0 * seen)), points, seen * rng.standard_normal(n**3)
