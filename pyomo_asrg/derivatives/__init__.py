"""How an equilibrium moves with the Params and Vars of its game, for sensitivities and design."""
