"""What happens at one point: model, solution, distribution, measures."""
