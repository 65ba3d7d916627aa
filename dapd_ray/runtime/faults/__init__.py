"""What happens to messages on their way: fault models and mailboxes. No Ray."""
