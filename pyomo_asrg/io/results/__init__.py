"""Equilibria in files: whole results, tables of links, and costs between zones."""
