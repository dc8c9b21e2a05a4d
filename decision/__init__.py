"""The mathematics: ages, regions, policies, fitting and planning."""
