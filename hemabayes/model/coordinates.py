"""The free coordinates in which the engines move.

The posterior and ABC use normal scores: under the prior, coordinates are independent standard normals.
GMM uses coordinates that fold into a box, so that an unconstrained optimiser respects the bounds.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from hemabayes.errors import ModelError, warn
from hemabayes.jit import pack
from hemabayes.model import defaults
from hemabayes.model.model import Model
from hemabayes.model.priors import Prior
from hemabayes.model.transform import REACH, to_parameter_rows, to_parameters

_SCORES = np.linspace(-REACH, REACH, 193)
_SHARE_BOX = (-10.0, 10.0)


@dataclass(frozen=True)
class Nuisance:
    """A quantity of the experiment, not of the model. It is `value`, if that is known.

    Otherwise it has `prior` and `bounds`; with a `floor`, those are of its relative excess over the floor.
    """

    label: str
    value: float = math.nan
    prior: Prior | None = None
    bounds: tuple[float, float] = (0.0, math.inf)
    floor: float = 0.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A map from free coordinates (`names`) to the model's parameters and then the nuisances (`labels`)."""

    labels: tuple[str, ...]
    names: tuple[str, ...]
    varies: np.ndarray
    packed: np.ndarray
    knots: np.ndarray
    box: np.ndarray

    @property
    def size(self) -> int:
        return len(self.names)

    def parameters(self, point: np.ndarray) -> np.ndarray:
        return to_parameters(point, self.packed, False)[0]

    def parameter_rows(self, points: np.ndarray) -> np.ndarray:
        """`parameters` along the last axis."""
        flat = np.ascontiguousarray(points, float).reshape(math.prod(points.shape[:-1]), self.size)
        return to_parameter_rows(flat, self.packed).reshape(*points.shape[:-1], len(self.labels))

    def prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.parameter_rows(self.from_scores(rng.standard_normal((count, self.size))))

    def from_scores(self, scores: np.ndarray) -> np.ndarray:
        """The points, one a row, at which the priors have these normal scores."""
        if not len(self.box):
            return scores
        inner = np.column_stack([np.interp(z, _SCORES, knots) for z, knots in zip(scores.T, self.knots, strict=True)])
        middle, half = self.box.mean(axis=1), np.ptp(self.box, axis=1) / 2
        return half * np.arcsin(np.clip((inner - middle) / half, -0.98, 0.98))

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The point whose parameters are closest to `values`, in their logarithms."""

        def misses(point: np.ndarray) -> np.ndarray:
            return np.log((self.parameters(point) + 1e-100) / (values + 1e-100))[self.varies]

        start = self.from_scores(np.zeros((1, self.size)))[0] if self.size else np.empty(0)
        return optimize.least_squares(misses, start, max_nfev=100).x if self.size else start

    def box_position(self, point: np.ndarray) -> np.ndarray:
        """Where a GMM point lies in its box, from -1 to 1 along each coordinate."""
        return np.sin(point / (np.ptp(self.box, axis=1) / 2))


@dataclass
class _Builder:
    labels: list[str]
    offset: np.ndarray
    names: list[str] = field(default_factory=list)
    linear: list[np.ndarray] = field(default_factory=list)
    softplus: list[np.ndarray] = field(default_factory=list)
    knots: list[np.ndarray] = field(default_factory=list)
    box: list[tuple[float, float]] = field(default_factory=list)
    sums: list[tuple[int, int]] = field(default_factory=list)

    def _add(self, name: str, knots: np.ndarray, box: tuple[float, float]) -> None:
        self.names.append(name)
        self.knots.append(knots)
        self.box.append(box)
        self.linear.append(np.zeros(len(self.labels)))
        self.softplus.append(np.zeros(len(self.labels)))

    def rate(self, name: str, members: list[int], prior: Prior, bounds: tuple[float, float]) -> None:
        """One coordinate that multiplies all `members`."""
        lower, upper = min(bounds[0], prior.range[0]), max(bounds[1], prior.range[1])
        knots = np.log(np.maximum(prior.at_score(_SCORES), 1e-100))
        self._add(name, knots, (math.log(max(lower, 1e-30)), math.log(upper)))
        self.offset[members] = 1.0
        self.linear[-1][members] = 1.0

    def split(self, members: list[int], whole: float, priors: Sequence[Prior | None] = (), slack: str = "") -> None:
        """Divide `whole` among `members` by breaking a stick: uniformly, after the pieces with `priors`.

        With `slack`, which names the first break, a part of the whole goes to no member.
        """
        self.offset[members] = whole
        if slack:
            self._add(slack, _SCORES.copy(), _SHARE_BOX)
            self.softplus[-1][members] = 1.0
        left = whole
        for k, member in enumerate(members[:-1]):
            own = priors[k] if k < len(priors) else None
            fraction = (own or Prior("beta", (1.0, len(members) - k - 1.0))).at_score(_SCORES)
            fraction = np.clip(fraction / left if own else fraction, 1e-100, 1 - 1e-12)
            left *= 1 - fraction[len(_SCORES) // 2]
            self._add(self.labels[member], special.logit(fraction), _SHARE_BOX)
            self.linear[-1][member] = 1.0
            self.softplus[-1][members[k:]] = 1.0

    def finish(self, nuisances: Sequence[Nuisance], boxed: bool) -> Coordinates:
        for k, nuisance in enumerate(nuisances, len(self.labels) - len(nuisances)):
            if nuisance.prior is not None:
                self.rate(nuisance.label, [k], nuisance.prior, nuisance.bounds)
                if nuisance.floor:
                    self.offset[k], self.linear[-1][k], self.softplus[-1][k] = nuisance.floor, 0.0, -1.0
        linear, softplus = (np.reshape(rows, (-1, len(self.labels))) for rows in (self.linear, self.softplus))
        knots = np.reshape(self.knots, (-1, len(_SCORES)))
        box = np.reshape(self.box if boxed else [], (-1, 2))
        sums = np.reshape(self.sums, (-1, 2))
        packed = pack(float, self.offset, linear, softplus, sums, knots, np.gradient(knots, _SCORES, axis=1), box)
        varies = (linear != 0).any(axis=0) | (softplus != 0).any(axis=0)
        return Coordinates(tuple(self.labels), tuple(self.names), varies, packed, knots, box)


def _start(model: Model, nuisances: Sequence[Nuisance], free: list[int]) -> _Builder:
    """A builder with the initial shares placed; they are taken out of `free`."""
    values = np.concatenate([model.vector(), [nuisance.value for nuisance in nuisances]])
    builder = _Builder([*model.labels, *(nuisance.label for nuisance in nuisances)], values)
    shares = [k for k in free if model.parameters[k].kind == "initial"]
    held = sum(p.value for p in model.parameters if p.kind == "initial" and p.fixed)
    free[:] = [k for k in free if k not in shares]
    if shares and held < 1 - 1e-12:
        shares.sort(key=lambda k: model.parameters[k].prior is None)
        priors = [model.parameters[k].prior for k in shares]
        if priors[0] is None and not held and model.parameters[shares[0]].source in model.roots:
            priors[0] = defaults.STEM_SHARE
        if model.parameters[shares[-1]].prior is not None:
            warn(
                f"The prior on {model.labels[shares[-1]]} is not used: the initial shares sum to 1, "
                "so the last takes what the others leave. Give priors to all shares but one."
            )
        builder.split(shares, 1 - held, priors)
    return builder


def _add_rate(builder: _Builder, model: Model, name: str, members: list[int]) -> None:
    first = model.parameters[members[0]]
    builder.rate(
        name, members, model.prior_of(first), defaults.rate_bounds(model.default_kind(first), model.days_per_unit)
    )


def prior_coordinates(model: Model, nuisances: Sequence[Nuisance] = ()) -> Coordinates:
    """Normal scores of everything that is not fixed, mature death rates included."""
    parameters = model.parameters
    immortal = [model.is_mature_death(p) and p.value == 0 and p.prior is None for p in parameters]
    free = [k for k, p in enumerate(parameters) if not p.fixed and not immortal[k]]
    builder = _start(model, nuisances, free)
    for source in model.hidden:
        # The prior is on a compartment's total, so that it does not grow with the number of progenitors.
        fates = [k for k in free if parameters[k].kind == "differentiation" and parameters[k].source == source]
        fates = [k for k in fates if parameters[k].prior is None]
        if len(fates) > 1:
            _add_rate(builder, model, f"differentiation[{source}]", fates)
            builder.split(fates, 1.0)
            free = [k for k in free if k not in fates]
    for k in free:
        _add_rate(builder, model, model.labels[k], [k])
    return builder.finish(nuisances, boxed=False)


def search_coordinates(
    model: Model, nuisances: Sequence[Nuisance] = (), *, nonnegative_growth: bool = True, held: Collection[str] = ()
) -> Coordinates:
    """GMM's coordinates. Mature death rates keep their values, and labels in `held` their priors' medians."""
    parameters = model.parameters
    free = [k for k, p in enumerate(parameters) if not (p.fixed or model.is_mature_death(p) or p.label in held)]
    builder = _start(model, nuisances, free)
    for k, p in enumerate(parameters):
        if p.label in held:
            builder.offset[k] = model.prior_of(p).median
    for k, p in enumerate(parameters):
        if nonnegative_growth and p.kind == "self_renewal" and p.source in model.roots:
            placed = _keep_growing(builder, model, k, free)
            free = [j for j in free if j not in placed]
    for k in free:
        _add_rate(builder, model, model.labels[k], [k])
    return builder.finish(nuisances, boxed=True)


def _keep_growing(builder: _Builder, model: Model, renewal: int, free: list[int]) -> list[int]:
    """Make a stem compartment's self-renewal at least its losses; returns the parameters thus placed."""
    stem, unit = model.parameters[renewal].source, model.days_per_unit
    losses = [k for k, p in enumerate(model.parameters) if p.source == stem and p.kind in ("differentiation", "death")]
    if renewal in free:
        builder.rate(
            f"growth[{stem}]", [renewal], defaults.rate_prior("growth", unit), defaults.rate_bounds("growth", unit)
        )
        builder.sums += [(renewal, k) for k in losses]
        return [renewal]
    room = model.parameters[renewal].value - sum(model.parameters[k].value for k in losses if k not in free)
    losses = [k for k in losses if k in free]
    if losses and room <= 0:
        raise ModelError(
            f"{model.name}: the fixed rates leave {stem} no room for non-negative growth. "
            "Raise its self-renewal, or pass nonnegative_growth=False."
        )
    if losses:
        builder.split(losses, room, slack=f"growth[{stem}]")
    return losses
