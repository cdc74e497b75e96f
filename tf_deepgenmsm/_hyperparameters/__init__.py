"""What is chosen before any network is trained: focus, features, lag, number of states and objective."""
