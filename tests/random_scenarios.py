"""Seeded scenarios that stray far from the paper's: any paths, rates, sizes and utilities."""

import random


def random_scenario(seed):
    draw = random.Random(seed)
    contents = draw.choice([1, 3, 8, 15, 30])
    names = [f"c{index}" for index in range(draw.randint(1, 8))]
    sizes = [0, 0.5, 1, 1, 2, 2, 3, 5, 5, 7.5, 100]
    shared = draw.random() < 0.65
    common_rate = 10 ** draw.uniform(-3, 3)
    demands = []
    for index in range(draw.randint(1, 4)):
        opposed = demands and draw.random() < 0.25
        path = draw.sample(names, draw.randint(1, len(names)))
        demands.append(
            {
                "path": demands[-1]["path"][::-1] if opposed else path,
                "rate": common_rate if draw.random() < 0.6 else 10 ** draw.uniform(-3, 3),
                "zipf": {
                    "contents": contents,
                    "alpha": draw.choice([0, 0.4, 0.8, 0.8, 1.2, 2]),
                    "first": 0 if shared else index * contents,
                    "shift": draw.choice([0, draw.randrange(contents)]),
                },
            }
        )
    utility = {"kind": "log1p", "weight": draw.choice(["rate", "rate", "one"])}
    if draw.random() < 0.4:
        utility |= {"kind": "beta_fair", "beta": draw.choice([0, 0.3, 0.5, 1, 1, 2, 4])}
    return {
        "caches": {name: draw.choice(sizes) for name in names},
        "demands": demands,
        "discount": draw.choice([0.01, 0.1, 0.3, 0.6, 0.9, 1]),
        "utility": utility,
    }


def random_mcd_scenario(seed):
    return random_scenario(seed) | {"policy": "mcd"}


def random_cost_scenario(seed):
    draw = random.Random(-seed)
    unit = 10 ** draw.uniform(-2, 2)
    costs = {
        name: {"weight": unit * draw.choice(weights), "power": draw.choice([1, 1, 1.5, 2, 3])}
        for name, weights in [("search", [0, 0.1]), ("fetch", [0.2, 1]), ("transfer", [0, 1, 5])]
    }
    policy = draw.choice(["mcdp", "mcd"])
    return random_scenario(seed) | {"policy": policy, "objective": "cost", "costs": costs}
