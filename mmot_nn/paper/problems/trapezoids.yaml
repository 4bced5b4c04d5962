# Marginals with linear increments that are not Gaussian. With Z uniform on [-1, 1], the later laws are those of
# A + 0.6 Z and B + 1.2 Z, for A uniform on [-1, 1] and B on [-0.4, 0.4].
market:
  laws:
    A:
      - uniform: {loc: -1, scale: 2}
      - trapezoid: {c: 0.375, d: 0.625, loc: -1.6, scale: 3.2}
    B:
      - uniform: {loc: -0.4, scale: 0.8}
      - trapezoid: {c: 0.25, d: 0.75, loc: -1.6, scale: 3.2}
payoff: A * B
