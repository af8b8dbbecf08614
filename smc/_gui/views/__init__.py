"""The controls of the workbench: one module for each view, and what they share."""
