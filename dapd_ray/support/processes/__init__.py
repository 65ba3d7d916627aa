"""Starting, reaching and ending processes."""
