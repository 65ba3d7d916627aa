"""The methods, one file each: equations in the docstring, array steps below. No Ray, no I/O."""
