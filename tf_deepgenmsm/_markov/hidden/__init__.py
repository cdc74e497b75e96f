"""Hidden Markov models: the kinetics of states that overlap in what was measured."""
