# Of 60,000 steps, 40,000 at one rate, then a cut of 2% every 50.
_target_: mmot_nn.training.schedules.Staircase
value: 1.0e-4
hold: 0.6666666666666666
factor: 0.98
cuts: 400
