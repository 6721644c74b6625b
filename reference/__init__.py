"""The problem, the certificate that judges any answer, and the CVXPY ground truth."""
