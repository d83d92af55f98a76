/* Lets the compiler lay out MUMPS's structure. STRUCTURE, MUMPS and the header are given for each precision. */
#include <stdlib.h>

enum { INITIALIZE = -1, SOLVE = 3, ANALYSE_AND_FACTOR = 4, WORLD = -987654 };

static int run(STRUCTURE *id, int job) {
  id->job = job;
  MUMPS(id);
  return id->infog[0];
}

STRUCTURE *create(int symmetry) {
  STRUCTURE *id = calloc(1, sizeof *id);
  id->comm_fortran = WORLD;
  id->par = 1;
  id->sym = symmetry;
  run(id, INITIALIZE);
  return id;
}

void control(STRUCTURE *id, int number, int value) { id->icntl[number - 1] = value; }

int factor(STRUCTURE *id, int n, long entries, int *rows, int *columns, void *values, double tol) {
  id->cntl[6] = tol;
  id->n = n;
  id->nnz = entries;
  id->irn = rows;
  id->jcn = columns;
  id->a = values;
  return run(id, ANALYSE_AND_FACTOR);
}

int solve(STRUCTURE *id, void *b, int columns) {
  id->rhs = b;
  id->nrhs = columns;
  id->lrhs = id->n;
  return run(id, SOLVE);
}
