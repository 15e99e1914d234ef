"""What users do with a scenario or a result: budgets, optimisation, sweeps, reports and checks."""
