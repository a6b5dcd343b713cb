"""The Fisher matrix in a sum of noise processes, by a Kalman filter, in O(N) time."""
