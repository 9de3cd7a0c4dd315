"""Trains the models that ship in streamecg/models."""
