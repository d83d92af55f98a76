/* Sequential MUMPS for ctypes. Compiled once per precision, with -DHEADER, -DINSTANCE and -DMUMPS. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include HEADER

#define ICNTL(i) mumps.icntl[(i) - 1] /* numbered as in the MUMPS manual */
#define CNTL(i) mumps.cntl[(i) - 1]

enum { START = -1, FINISH = -2, SOLVE = 3, ANALYSE_AND_FACTOR = 4, COMM_WORLD = -987654 };

static INSTANCE mumps;

static int run(int job) {
  mumps.job = job;
  MUMPS(&mumps);
  return mumps.infog[0];
}

/* MUMPS 5.5 clusters with a graph that it never initialised, on which Scotch 7 crashes at random. */
typedef void *P;
void scotchfgraphbuild_(P graph, P base, P n, P starts, P ends, P loads, P labels, P m, P edges, P weights, P status) {
  int (*init)(P) = dlsym(RTLD_NEXT, "SCOTCH_graphInit");
  void (*build)(P, P, P, P, P, P, P, P, P, P, P) = dlsym(RTLD_NEXT, "scotchfgraphbuild_");
  init(graph);
  build(graph, base, n, starts, ends, loads, labels, m, edges, weights, status);
}

int factor(int symmetry, int n, long nnz, int *rows, int *cols, void *values, int *positions, double tol) {
  if (mumps.n) run(FINISH);
  mumps.comm_fortran = COMM_WORLD;
  mumps.par = 1;
  mumps.sym = symmetry;
  run(START);
  ICNTL(1) = ICNTL(2) = ICNTL(3) = -1; /* no output */
  ICNTL(4) = 0;
  ICNTL(7) = 1;   /* the ordering is given */
  ICNTL(14) = 30; /* per cent of spare workspace */
  if (tol > 0) {
    ICNTL(35) = 2; /* keep the factors in low-rank form */
    ICNTL(36) = 1; /* compress before the triangular solves */
    ICNTL(37) = 1; /* compress the contribution blocks too */
    CNTL(7) = tol;
  }
  mumps.n = n;
  mumps.nnz = nnz;
  mumps.irn = rows;
  mumps.jcn = cols;
  mumps.a = values;
  mumps.perm_in = positions;
  return run(ANALYSE_AND_FACTOR);
}

int solve(void *vector) {
  mumps.rhs = vector;
  return run(SOLVE);
}
