# quoted for a market of quotes, and piecewise for marginals.
_target_: mmot_nn.app.parts.static_for_market
