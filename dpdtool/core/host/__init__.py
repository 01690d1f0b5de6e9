"""What this process has of its machine: cores, memory and the ranks of an MPI job."""
