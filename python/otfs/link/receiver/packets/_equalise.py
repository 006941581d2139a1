"""A packet's first detection: linear MMSE, on only as many taps as the packet needs."""

from typing import NamedTuple

from ....phy import constants
from ....phy.detect import Equalised, SlotEqualiser, data_rows
from ...format import Profile, formats_of, least_snr
from ..stages import (
    DEMAPPING,
    NEGLIGIBLE_LOSS,
    Attempt,
    Detected,
    DetectionStep,
    DetectorInput,
    combined_noise,
    equalising_price,
)
from ._decode import PacketVerdict

_SNR_MARGIN = 8.0  # the SNR that is kept, as a multiple of the least that a packet needs
_USUAL_LOSS = 0.25  # the tap power, over the noise, that may be dropped to read the header


class Tolerance(NamedTuple):
    """Taps may be left out while the SNR stays above `snr`, or up to `loss` times the noise."""

    snr: float
    loss: float

    def most_loss(self, noise_var: float) -> float:
        return max(1 / (self.snr * noise_var) - 1, self.loss)


def tolerance_of(qam: int, code: str, loss: float = NEGLIGIBLE_LOSS) -> Tolerance:
    return Tolerance(_SNR_MARGIN * least_snr(qam, code), loss)


# Before the header is read, keep enough taps for the commonest packets to need no more.
HEADER_TOLERANCES = tolerance_of(4, "1/2"), tolerance_of(64, "1/2", _USUAL_LOSS)


class EqualisingStep(DetectionStep):
    """Uses the slot equaliser if the pilots cut the frame into slots, or else the band solver."""

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile, "mmse", is_linear=True)
        self.equalisers = {
            each.number: SlotEqualiser(profile.frame, each.pilots)
            for each in formats_of(profile)
            if data_rows(profile.frame, profile.pilots)
        }

    def most_loss(self, attempt: Attempt[PacketVerdict]) -> float:
        header, noise_var = attempt.verdict.header, attempt.estimates[0].noise_var
        if len(attempt.estimates) > 1:
            noise_var = combined_noise([each.noise_var for each in attempt.estimates])
        tolerances = [tolerance_of(header.qam, header.code)] if header else HEADER_TOLERANCES
        return min(each.most_loss(noise_var) for each in tolerances)

    def __call__(self, attempts: list[Attempt[PacketVerdict]]) -> None:
        if not self.equalisers:
            return super().__call__(attempts)
        for attempt in attempts:
            equaliser = self.equalisers[attempt.aligned.estimator.format.number]
            qam, most_loss = attempt.qam or self.profile.qam, self.most_loss(attempt)
            done = self.reusable(attempt, most_loss)
            if not done:
                heard, taps, loss = DetectorInput.of(attempt, most_loss, constants.SLOT_BAND_STEP)
                found = equaliser.joint(heard, qam)
                attempt.detected = Detected(self, qam, loss, found)
                attempt.price += equalising_price(taps, len(heard))
            elif done.qam != qam:
                assert isinstance(done.found, Equalised)
                attempt.detected = Detected(self, qam, done.loss, equaliser.demap(done.found, qam))
                attempt.price += DEMAPPING
