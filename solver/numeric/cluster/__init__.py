"""Parts that are eliminated, kept and swept on the workers of a cluster.

Each part is one task of a `Transport`, Dask's or MPI's, which runs the same code as a local factorization. A worker
keeps the part's factors and its last update, and Dask's scheduler its rows of A, so there a lost part is recomputed
alone. While factoring, only those updates travel. Workers make box trees and colourings anew each time, since those are
larger than the updates. A product with M submits both sweeps at once, as two or three tasks a part, and only pieces of
vectors travel.

On Dask, where there are at most half as many fronts as workers, a front splits its sample columns with up to three idle
workers. It times its first product, and shares only if that saves more than the transfers cost. All sharing together
stops at about a twentieth of the predicted size of the factors.
"""
