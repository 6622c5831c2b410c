"""The methods to compare with: the paper's Algorithm 1, REVE, RAVE and DeREVE."""
