"""Path equilibration, for any network."""
