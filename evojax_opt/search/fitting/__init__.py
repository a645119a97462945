"""The stages of a least-squares fit."""
