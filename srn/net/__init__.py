"""What a user declares: expressions, places, transitions, rewards and service levels."""
