"""The certificate: an answer's objective, a feasible dual, and the gap between them."""
