"""Learning each class's rate of requests by age, and from that what its copies are worth.

Few classes see enough requests to be judged alone. So a class's rate is a prior times one factor
for each of its features, each a function of age and shared by all classes with that step.
"""

import math

from ttlnet.compiled import kernel
from ttlnet.learning.hints import octave
from ttlnet.learning.kernels.freshness import is_fresh, stale_age, stale_share
from ttlnet.learning.records import BANDS, COUNTS, EDGES, FEATURES, KINDS, STEPS, Record, Records

# The prior: a chance of a request that falls as 1/age, and a steady rate that follows the count.
_BURSTY, _STEADY = 0.05, 0.5
# A factor starts as if it had seen this many requests, all as expected.
_DOUBT = 4.0
# The weight of the next band in a factor's broad shape, and in its detail.
_BROAD, _FINE = 0.72, 0.3
# For each feature, the weight of the steps on either side.
_BORROWED = (0.0, 0.7, 0.7, 0.0, 0.0)
_PASSES = 2
_LEAST_RATE, _LEAST_H = 1e-12, 1e-3
_SQRT2 = math.sqrt(2)


@kernel
def band(age: int) -> int:
    return min(octave(age), BANDS - 1)


@kernel
def count_step(count: float) -> int:
    return min(octave(count * _SQRT2), COUNTS - 1)


@kernel
def eagerness(entry: Record) -> float:
    """Its rate as a multiple of its class's, which is its count as a multiple of the step's."""
    return float(max(entry.count, 1.0) / (1 << count_step(entry.count)))


@kernel
def expose(state: Record, row: Record, entry: Record, times: float) -> None:
    """Count the requests that have passed an entry by since its last event, or the last fit.

    That is its exposure up to now less that up to the fit. The next fit adds the whole bands.
    Once it is stale, both its exposure and its hits count only by the share that it saves. So a
    rate is that of requests for fresh copies, whatever their lifetimes.
    """
    weight = times * eagerness(entry)
    age, age_at_fit = state.now - entry.last, max(state.fitted_now - entry.last, 0)
    if not is_fresh(state, entry):
        fresh, lost = int(stale_age(state, entry)), weight * (1 - stale_share(entry))
        if fresh > age_at_fit:
            _expose_to(row, fresh, lost)
            _expose_to(row, age_at_fit, -lost)
        weight -= lost
    _expose_to(row, age, weight)
    _expose_to(row, age_at_fit, -weight)


@kernel
def _expose_to(row: Record, age: int, weight: float) -> None:
    b = band(age)
    row.exposure[b] += weight * (min(age, EDGES[BANDS]) - EDGES[b])
    row.ended[b] += weight


@kernel
def horizon_of(state: Record) -> float:
    """The number of requests that a count is among."""
    return float(state.memory * -math.expm1(-(state.now + 20) / state.memory))


@kernel
def _marginal(state: Record, rate: float, hit_probability: float) -> float:
    """w·U'(λh), with λ as a share of the cache's requests. ν is reported with the pace put back."""
    hit_rate, weight = rate * max(hit_probability, _LEAST_H), rate if state.by_rate else 1.0
    if state.is_log1p:
        return float(weight / (1 + state.pace * hit_rate))
    return float(weight * hit_rate**-state.power)


@kernel
def _hit_value(state: Record, rate: float, h: float) -> float:
    """A concave utility also wants hits at the caches further out, which see only what is left."""
    if not (state.power or state.is_log1p):
        return rate if state.by_rate else 1.0
    least = _marginal(state, rate, 1.0)
    forgone = state.outer_weight * (_marginal(state, rate, 1 - h) - least)
    return float(max(_marginal(state, rate, h) - forgone, 1e-3 * least))


@kernel
def _appraise(state: Record, row: Record, horizon: float) -> None:
    """worth(age) = the most, over all later ages, of expected value ÷ expected time held."""
    values, times, lasting = state.scratch[0], state.scratch[1], state.scratch[2]
    rate, waiting = (1 << row.steps[1]) / horizon, 1.0
    for b in range(BANDS):
        width, hazard = EDGES[b + 1] - EDGES[b], min(max(row.rate[b], _LEAST_RATE), 1.0)
        x = hazard * width
        lasting[b] = 1 / (1 + x + x * x / 2)
        times[b] = width * (1 + x / 2) * lasting[b]
        chance = waiting * times[b] * hazard
        values[b] = times[b] * hazard * _hit_value(state, rate, 1 - waiting + chance / 2)
        row.chance[b], row.gain[b] = chance, values[b] / times[b]
        waiting = waiting - chance if waiting > 1e-9 else 0.0
    # From the oldest band down, each takes in the later stretches that raise its ratio.
    ends = state.scratch[3]
    for b in range(BANDS - 1, -1, -1):
        end = b + 1
        while end < BANDS and values[end] * times[b] > values[b] * times[end]:
            values[b] += lasting[b] * values[end]
            times[b] += lasting[b] * times[end]
            lasting[b] *= lasting[end]
            end = int(ends[end])
        ends[b] = end
    # A band's ratio holds for its middle, so at its start the earlier band also has a say.
    later = row.worth[BANDS] = values[BANDS - 1] / times[BANDS - 1]
    for b in range(BANDS - 1, 0, -1):
        earlier = values[b - 1] / times[b - 1]
        row.worth[b], later = 4 / (1 / earlier + 3 / later), earlier
    row.worth[0] = later


@kernel
def _group(row: Record, feature: int) -> int:
    """Where a row's step is among a feature's factors, which have a blank on either side."""
    return int(row.steps[feature]) + 1 if feature else 1


@kernel
def start_row(state: Record, row: Record) -> None:
    """Give a class that has not been seen before what its features predict."""
    for b in range(BANDS):
        row.rate[b] = state.prior[row.steps[1], b]
        for feature in range(FEATURES):
            row.rate[b] *= state.factor[feature, row.steps[0], _group(row, feature), b]
    _appraise(state, row, horizon_of(state))


@kernel
def _smooth(values: Records, smoothed: Records, weight: float) -> None:
    total = 0.0
    for b in range(BANDS):
        smoothed[b] = total = values[b] + weight * total
    total = 0.0
    for b in range(BANDS - 1, -1, -1):
        smoothed[b] += weight * total
        total = values[b] + weight * total


@kernel
def _fit_step(state: Record, feature: int, kind: int, group: int) -> None:
    """One factor: requests seen ÷ expected without it, first broadly and then in detail."""
    seen, expected = state.scratch[0], state.scratch[1]
    top, bottom = state.scratch[2], state.scratch[3]
    fitted, factor, total = state.scratch[4], state.factor[feature, kind, group], 0.0
    for b in range(BANDS):
        seen[b] = expected[b] = 0.0
        for near in range(group - 1, group + 2):
            weight = 1.0 if near == group else _BORROWED[feature]
            seen[b] += weight * state.seen[kind, near, b]
            expected[b] += weight * state.expected[kind, near, b]
        fitted[b] = 1.0
        total += expected[b]
    for reach in (_BROAD, _FINE):
        if total:
            _smooth(seen, top, reach)
            _smooth(expected, bottom, reach)
            for b in range(BANDS):
                ratio = (top[b] + _DOUBT) / (bottom[b] + _DOUBT)
                fitted[b] *= ratio
                expected[b] *= ratio
    for b in range(BANDS):
        state.change[kind, group, b] = fitted[b] / factor[b]
        factor[b] = fitted[b]


@kernel
def _fit_feature(state: Record, rows: Records, feature: int) -> None:
    groups = STEPS[feature] + 1 if feature else 2
    for kind in range(KINDS):
        for group in range(groups + 1):
            for b in range(BANDS):
                state.seen[kind, group, b] = state.expected[kind, group, b] = 0
    kinds = 0
    for index in range(1, state.rows):
        row = rows[index]
        kind, group = row.steps[0], _group(row, feature)
        seen, expected = state.seen[kind, group], state.expected[kind, group]
        kinds |= 1 << kind
        for b in range(BANDS):
            seen[b] += row.hits[b]
            expected[b] += row.exposure[b] * row.rate[b]
    for kind in range(KINDS):
        if kinds >> kind & 1:
            for group in range(1, groups):
                for b in range(BANDS):
                    state.expected[kind, group, b] /= state.factor[feature, kind, group, b]
            for group in range(1, groups):
                _fit_step(state, feature, kind, group)
    for index in range(1, state.rows):
        row = rows[index]
        change = state.change[row.steps[0], _group(row, feature)]
        for b in range(BANDS):
            row.rate[b] *= change[b]


@kernel
def fit(state: Record, rows: Records, kept: float) -> None:
    """Fit the factors in turn, appraise every class, and keep that share of the evidence."""
    horizon = horizon_of(state)
    for step in range(COUNTS):
        for b in range(BANDS):
            age = (EDGES[b] + EDGES[b + 1]) / 2
            steady = _STEADY * ((1 << step) - 0.7) / (horizon + age)
            state.prior[step, b] = _BURSTY / (age + 10) + steady
    for feature in range(FEATURES):
        for kind in range(KINDS):
            for group in range(STEPS[feature] + 2):
                for b in range(BANDS):
                    state.factor[feature, kind, group, b] = 1
    for index in range(1, state.rows):
        row, older = rows[index], 0.0
        for b in range(BANDS - 1, -1, -1):
            row.exposure[b] = max(row.exposure[b] + older * (EDGES[b + 1] - EDGES[b]), 0)
            older, row.ended[b] = older + row.ended[b], 0
            row.rate[b] = state.prior[row.steps[1], b]
    for turn in range(_PASSES * FEATURES):
        _fit_feature(state, rows, turn % FEATURES)
    for index in range(1, state.rows):
        row = rows[index]
        _appraise(state, row, horizon)
        for b in range(BANDS):
            # Left to fade for ever, they would become denormal, and slow.
            row.hits[b] = row.hits[b] * kept if row.hits[b] > 1e-6 else 0
            row.exposure[b] = row.exposure[b] * kept if row.exposure[b] > 1e-6 else 0
