"""What is chosen before any network is trained: features, lag, number of states and objective."""
