"""Arrays, coded matrices, distributions and solvers. They know nothing of surveys."""
