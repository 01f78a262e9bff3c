"""Expressions: parse or trace them, group them by shape, differentiate and compile them."""
