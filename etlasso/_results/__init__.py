"""What fits return, with prediction, tables and plots. Nothing here knows the solver."""
