OVER: dict = {}


def P(name, default):  # type: ignore
    return OVER.get(name, default)
