"""Steering a run or a replay: the command table, and the socket that scripts reach it through."""
