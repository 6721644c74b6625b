"""The interior-point finish, which takes an ADMM iterate to the tolerance."""
