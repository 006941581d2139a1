"""What both ends of a link agree on: the profile, the packet, its coding and the burst."""

from ._burst import BurstShape, check_gap, fill_grid
from ._cells import header_field
from ._codes import LDPC_RATES, least_snr, rate_of
from ._coding import Coding, Decoded, capacity
from ._formats import BurstFormat, ImpulseFormat, WordFormat, format_of, formats_of, needs_viterbi
from ._groups import (
    MAX_REPAIR_PERCENT,
    MOST_STREAM_BYTES,
    MOST_STREAM_PACKETS,
    Group,
    packets_in_group,
)
from ._labels import to_our_bits, to_their_bits
from ._mcs import MCS_FORMAT, Mcs, mcs_table
from ._packet import (
    EXTENDED,
    MAX_LENGTH,
    MAX_MESSAGE,
    MAX_TRANSFER,
    SEQUENCE_MODULUS,
    STATION_EXTRA,
    STREAM_MODULUS,
    Flags,
    Packet,
)
from ._profile import (
    BURST_FORMATS,
    SEARCH_SYMBOLS,
    Profile,
    ProfileLike,
    bandwidth,
    built_in_names,
    chirp_preamble,
    code_of,
    doppler_bin_hz,
    has_full_guard,
    obstacle_to_format_2,
    profile_digest,
)
from ._ranges import Ranges, built_in_for, limits, prefix_repeats_pilot, ranges, settings_for
from ._sound import (
    MOST_SOUND_RATE,
    is_for_reverberation,
    is_for_ssb,
    least_sound_rate,
    sound_profiles,
    sound_shifts,
)
