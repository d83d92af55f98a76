"""Working across the ranks of an MPI communicator. mpi4py is imported only once there is more than one."""
