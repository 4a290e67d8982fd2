"""The branching process: its exact moments and its simulator."""
