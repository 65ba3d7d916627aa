"""What the user said, its lowering to a problem, and the plan that is lifted back."""
