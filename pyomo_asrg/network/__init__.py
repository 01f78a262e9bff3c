"""A game as arrays: the form in which the methods, the certificate and the results read it."""
