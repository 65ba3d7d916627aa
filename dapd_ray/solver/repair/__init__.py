"""The finishing step, which turns the agents' converged flows into a plan that adds up."""
