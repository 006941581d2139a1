"""From a sweep's arguments to its plan and its list of settings."""

import itertools
import math
import os
from collections.abc import Iterable
from numbers import Real
from types import SimpleNamespace
from typing import Any

from .. import phy
from ..phy._delay_profiles import PROFILES
from ..phy._detector import band_seconds, check_band, choose_kind, warn_if_slow
from ..phy._native import LEARNED_KINDS
from ..phy._paths import noise_variance, paper_link
from ..phy._qam import check_order
from ..phy._weights import MAX_LAYERS, given_weights
from ..support import _checks, _user_code
from ._contenders import DETECTORS, detector_for, line_up
from ._trial import Plan, Setting

MAX_POINTS = 10000
SUBCARRIER_HZ = 15e3
_NUMBER_LISTS = (
    "delay_bins",
    "doppler_bins",
    "max_delay",
    "max_doppler",
    "qam",
    "paths",
    "speed",
    "snr",
)
# The arguments that only one kind of channel heeds.
_ONLY_FOR = {
    phy.Reflectors: ("paths", "max_delay", "max_doppler", "fractional"),
    phy.Fading: ("speed", "carrier", "sample_rate", "delay_spread"),
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _words(text: str) -> list[str]:
    """Commas and spaces part the words, but the path of a user's file may hold either."""
    pieces = [piece.strip() for piece in text.split(",")]
    if (
        text.count(".py:") == 1
        and _user_code.names_a_file(text)
        and os.path.isfile(text.rpartition(":")[0])
    ):
        pieces = [text]
    return [
        w
        for piece in pieces
        for w in ([piece] if _user_code.names_a_file(piece) else piece.split())
    ]


def _items(name: str, given: Any) -> list[Any]:
    """One value, or any iterable of values, any of which may be text that holds several."""
    several = isinstance(given, Iterable) and not callable(given) and not isinstance(given, str)
    values = (
        itertools.islice(given, MAX_POINTS + 1)
        if several and getattr(given, "shape", None) != ()
        else [given]
    )
    items = [
        item for value in values for item in (_words(value) if isinstance(value, str) else [value])
    ]
    if not items:
        raise ValueError(f"{_flag(name)} is empty")
    return items


def _range(name: str, word: str) -> list[float]:
    try:
        parts = [float(part) for part in word.split(":")]
    except ValueError:
        raise ValueError(f"{_flag(name)} takes numbers, not {_checks.shown(word)}") from None
    if len(parts) == 1:
        return parts
    first, last, step = (*parts, 1.0)[:3]
    if len(parts) > 3 or not (0 < step < math.inf and 0 <= (last - first) / step < MAX_POINTS):
        raise ValueError(
            f"{_flag(name)} {word} must be first:last:step, rising in under {MAX_POINTS} steps"
        )
    return [round(first + i * step, 9) for i in range(int((last - first) / step + 1e-9) + 1)]


def numbers(name: str, given: Any) -> list[Any]:
    """The distinct values of a list. None, for the default, passes."""
    found: list[Any] = []
    for item in _items(name, given):
        value = item.item() if hasattr(item, "item") and not getattr(item, "ndim", 0) else item
        if isinstance(value, str):
            found += _range(name, value)
        elif value is None or (isinstance(value, Real) and not isinstance(value, bool)):
            found.append(value)
        else:
            raise ValueError(f"{_flag(name)} takes numbers, not {_checks.shown(value)}")
    return list(
        dict.fromkeys(int(n) if isinstance(n, float) and n.is_integer() else n for n in found)
    )


def _setting(args: SimpleNamespace) -> Setting:
    """From arguments in which each list has become one value."""
    noise_variance(args.snr)
    grid, qam = phy.Frame(args.delay_bins, args.doppler_bins), check_order(args.qam)
    if args.channel == "paper" or (args.channel is None and args.speed is None):
        limits = (args.max_delay, args.max_doppler, args.fractional)
        return Setting(*paper_link(grid, args.paths, *limits), qam, float(args.snr))
    rate = SUBCARRIER_HZ * grid.delay_bins if args.sample_rate is None else args.sample_rate
    speed = phy.Fading.speed_kmh if args.speed is None else args.speed
    # As floats, since a setting's text names its random numbers.
    named = {
        "carrier": args.carrier,
        "speed": speed,
        "sample_rate": rate,
        "delay_spread": args.delay_spread,
    }
    values = (_checks.real(name, value, 0) for name, value in named.items())
    fading = phy.Fading(args.channel or phy.Fading.model, *values)
    fading.check(grid)
    frame = phy.Frame(grid.delay_bins, grid.doppler_bins, fading.max_delay)
    return Setting(frame, fading, qam, float(args.snr))


def _check_unused(args: dict[str, Any], defaults: dict[str, Any], settings: list[Setting]) -> None:
    """Refuse arguments that none of the channels would heed."""
    for kind, names in _ONLY_FOR.items():
        given = [name for name in names if _items(name, args[name]) != [defaults[name]]]
        if given and not any(isinstance(setting.channel, kind) for setting in settings):
            wanted = "paper" if kind is phy.Reflectors else "EVA, or another 3GPP model"
            raise ValueError(f"{_flag(given[0])} needs --channel {wanted}")


def design(args: dict[str, Any], defaults: dict[str, Any]) -> tuple[Plan, list[Setting]]:
    """Raises ValueError now for whatever would fail later."""
    lists = {name: numbers(name, args[name]) for name in _NUMBER_LISTS}
    models = ["paper", *PROFILES]
    channels = _items("channel", args["channel"])
    lists["channel"] = [
        *dict.fromkeys(c and _checks.choice("channel", c, models) for c in channels)
    ]
    chosen = [choose_kind(kind, DETECTORS) for kind in _items("detector", args["detector"])]
    kinds = [kind for i, kind in enumerate(chosen) if kind not in chosen[:i]]
    iterations = [
        None if n is None else _checks.integer("iterations", n, 1, MAX_LAYERS)
        for n in numbers("iterations", args["iterations"])
    ]
    count = math.prod(map(len, [*lists.values(), kinds, iterations]))
    if count > MAX_POINTS:
        raise ValueError(f"the lists make {count} points, above the limit of {MAX_POINTS}")
    if args["weights"] and not any(kind in LEARNED_KINDS for kind in kinds):
        raise ValueError("--weights is for bpicnet and cascade, and neither is in --detector")
    plan = Plan(
        line_up(kinds, iterations),
        _checks.seed(args["seed"]),
        _checks.integer("errors", args["errors"], 1, 10**12),
        _checks.integer("frames", args["frames"], 1, 10**12),
        given_weights(args["weights"]),
    )
    choices = (
        dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())
    )
    settings = list(dict.fromkeys(_setting(SimpleNamespace(**args | choice)) for choice in choices))
    _check_unused(args, defaults, settings)
    for setting, contender in itertools.product(settings, plan.contenders):
        check_band(setting.frame, setting.channel.max_delay)
        detector_for(contender, setting.frame, setting.qam, plan.weights)
    slowest = max(settings, key=lambda each: band_seconds(each.frame, each.channel.max_delay))
    warn_if_slow(slowest.frame, slowest.channel.max_delay)
    return plan, settings
