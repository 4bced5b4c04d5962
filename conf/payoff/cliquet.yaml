# A sum of floored and capped returns.
_target_: mmot_nn.payoffs.Cliquet
local_floor: null
local_cap: null
global_floor: null
global_cap: null
spot: null
