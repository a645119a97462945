"""Constraint handlers: each turns fitness into an order that any algorithm can use."""
