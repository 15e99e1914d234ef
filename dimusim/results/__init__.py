"""Results: yields, their statistics, their file format and their exports."""
