"""What users do with results: plots, reports, sweeps, optimisation and checks."""
