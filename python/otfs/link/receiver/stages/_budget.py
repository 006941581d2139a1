"""The retry budget, which keeps the receiver's work within real time, whatever it is fed.

Each stage has a price from a table, and each sample that is read earns an income. No clock is
used, so results repeat. `./run bench prices` measures the prices.
"""

from ...format import Profile

EFFORTS = ("live", "full")
EFFORT = EFFORTS[0]

# Prices are in nanoseconds for each symbol of the frame, on an idle AMD EPYC of family 25.
ALIGNING, REFINING = 25, 47
MEASURING = 23  # the residual of a failed burst, for its SNR
DEMAPPING = 3
DECODING = 0.75  # one LDPC iteration, for each bit of a symbol
# For each failed burst that the combiner keeps, searches, and compares whole.
KEEPING, SEARCHING, COMPARING = 20, 0.035, 2.5
_EQUALISING, _LOADING = (6, 0.22), (31, 0.2)  # a fixed part, and one for the taps squared
_ROUND, _LAYER = (8, 11.5), (6.5, 9)  # a factorisation and a layer: at 4-QAM, and above
_ROUND_BAND = 0.22  # what a factorisation adds for the taps squared
OWN_DETECTOR = 85  # a nominal price, since the speed of a user's detector is unknown
# Of real time. With the search, that leaves a core of a third of the speed able to keep up.
_SHARE = 0.19
_SHARE_AN_ANTENNA = 0.01  # what interference removal and the search take of that, for each more
# Profiles with more symbols a second, or more taps, are priced as if they had these, and so need
# more than one core.
_FASTEST_SYMBOLS, _MOST_TAPS = 1e6, 13
_SAVINGS = 0.018  # seconds of work that can be saved up for a run of poor bursts
# After so many failed bursts in a row the link is probably hopeless, and a retry costs more.
_HOPELESS_BURSTS, _HOPELESS_FACTOR = 48, 3


def jointly(price: float, antennas: int) -> float:
    """The price of a stage that is partly shared, so that each further antenna adds half."""
    return price * (1 + antennas) / 2


def equalising_price(taps: int, branches: int) -> float:
    return jointly(_EQUALISING[0] + _EQUALISING[1] * min(taps, _MOST_TAPS) ** 2, branches)


def detection_price(qam: int, factorisations: int, layers: int, taps: int, branches: int) -> float:
    """The price of one frame in a C++ detector, from the work that the kernel reports."""
    band = (min(taps, _MOST_TAPS) - 1) ** 2
    layer, round_ = _LAYER[qam > 4], _ROUND[qam > 4]
    loading = jointly(_LOADING[0] + _LOADING[1] * band, branches)
    return loading + factorisations * (round_ + _ROUND_BAND * band) + layers * layer


class Budget:
    """Decides whether a retry may run. First attempts always run, and are charged for too.

    Attributes:
        limited: False allows every retry.
        refused: how many retries it has denied.
    """

    def __init__(self, profile: Profile, limited: bool, antennas: int = 1) -> None:
        self.limited = limited
        seconds_a_symbol = max(1 / profile.symbol_rate, 1 / _FASTEST_SYMBOLS)
        per_price = 1e9 / profile.frame.symbols
        seconds_a_sample = seconds_a_symbol / profile.samples_per_symbol
        share = _SHARE - _SHARE_AN_ANTENNA * (antennas - 1)
        self._income = share * seconds_a_sample * per_price
        frame_income = self._income * profile.samples_per_symbol * profile.frame.samples
        self._most = max(_SAVINGS * per_price, 20 * frame_income)
        self.reset()

    def reset(self) -> None:
        self._balance, self._position, self.refused = self._most, 0, 0
        self._failures = 0

    def earn(self, position: int) -> None:
        """Add the income for the samples up to this position in the stream."""
        earned = max(position - self._position, 0) * self._income
        self._balance, self._position = min(self._balance + earned, self._most), position

    def charge(self, price: float) -> None:
        self._balance = max(self._balance - price, -self._most)

    def charge_retry(self, price: float) -> None:
        self.charge(price * (_HOPELESS_FACTOR if self._failures >= _HOPELESS_BURSTS else 1))

    def note(self, has_arrived: bool) -> None:
        """Count a burst whose retries are over."""
        self._failures = 0 if has_arrived else self._failures + 1

    def allows(self, reserve: float) -> bool:
        """Whether more than this share of the savings is left."""
        allowed = not self.limited or self._balance > reserve * self._most
        self.refused += not allowed
        return allowed
