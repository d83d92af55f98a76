/* One V-cycle of BoomerAMG on one process. Only the latest hierarchy can be applied. */
#include <HYPRE.h>
#include <HYPRE_IJ_mv.h>
#include <HYPRE_parcsr_ls.h>
#include <stdlib.h>
#include <string.h>

enum { ILU = 5 };

static HYPRE_Solver solver;
static HYPRE_IJVector vectors[2];
static void *A, *b, *x;
static int size;

void start(void) {
  MPI_Init(NULL, NULL);
  HYPRE_Initialize();
}

static void vector(HYPRE_IJVector *v, void **object) {
  HYPRE_IJVectorCreate(MPI_COMM_SELF, 0, size - 1, v);
  HYPRE_IJVectorSetObjectType(*v, HYPRE_PARCSR);
  HYPRE_IJVectorInitialize(*v);
  HYPRE_IJVectorAssemble(*v);
  HYPRE_IJVectorGetObject(*v, object);
}

void assemble(int n, int *rows, int *counts, int *columns, double *values) {
  HYPRE_IJMatrix matrix;
  int *none = calloc(n, sizeof *none);
  size = n;
  HYPRE_IJMatrixCreate(MPI_COMM_SELF, 0, n - 1, 0, n - 1, &matrix);
  HYPRE_IJMatrixSetObjectType(matrix, HYPRE_PARCSR);
  HYPRE_IJMatrixSetDiagOffdSizes(matrix, counts, none); /* exact sizes save hypre a staging copy */
  HYPRE_IJMatrixInitialize(matrix);
  HYPRE_IJMatrixSetValues(matrix, n, counts, rows, columns, values);
  HYPRE_IJMatrixAssemble(matrix);
  HYPRE_IJMatrixGetObject(matrix, &A);
  vector(&vectors[0], &b);
  vector(&vectors[1], &x);
  free(none);
}

int setup(double threshold, int aggressive, int ilu, int functions, int *function_of) {
  HYPRE_BoomerAMGCreate(&solver);
  HYPRE_BoomerAMGSetMaxIter(solver, 1);
  HYPRE_BoomerAMGSetTol(solver, 0);
  HYPRE_BoomerAMGSetStrongThreshold(solver, threshold);
  HYPRE_BoomerAMGSetAggNumLevels(solver, aggressive);
  if (ilu) {
    HYPRE_BoomerAMGSetSmoothType(solver, ILU);
    HYPRE_BoomerAMGSetSmoothNumLevels(solver, 25);
  }
  if (functions > 1) { /* hypre takes the array as its own */
    HYPRE_BoomerAMGSetNumFunctions(solver, functions);
    HYPRE_BoomerAMGSetDofFunc(solver, memcpy(malloc(size * sizeof(int)), function_of, size * sizeof(int)));
  }
  return HYPRE_BoomerAMGSetup(solver, A, b, x);
}

void cycle(double *r) {
  HYPRE_IJVectorSetValues(vectors[0], size, NULL, r);
  HYPRE_ParVectorSetConstantValues(x, 0);
  HYPRE_BoomerAMGSolve(solver, A, b, x);
  HYPRE_IJVectorGetValues(vectors[1], size, NULL, r);
}
