"""Road networks in the format of Transportation Networks for Research."""
