"""Computing the points: alone, on processes or on MPI ranks."""
