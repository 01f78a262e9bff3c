"""Methods for parallel links: games in which every edge joins the one source to the one sink.

"The paper" is Bhaskar and Lolakapuri (2018), arXiv:1804.10044. Its symbols, and their names here:

=========  =========================================================================
M^i        ``marginal_costs[i]``: the marginal cost on player i's links
v_i, V     ``demands[i]``, and the total demand
w_i        the demand that GraphFlow returns (GraphVal)
f^i_e      ``flows[i, e]``; x_e is the link's ``total``
l_e        ``cost``, with any toll added; l'_e is its ``slope``
Lambda     ``bound``: no marginal cost at the equilibrium is higher
=========  =========================================================================
"""
