"""Labels, tests, tables, plots and saving. Fits nothing."""
