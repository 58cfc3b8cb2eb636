"""What a continuity architecture has to say: the few places in which they differ."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto

# Feature tags. The g.3gpp ones are TS 24.237's. TR 23.826 leaves the coding open, so the
# g.soslab ones are the lab's own.
SRVCC = "g.3gpp.srvcc"
SRVCC_ALERTING = "g.3gpp.srvcc-alerting"
E_STN_DR = "g.3gpp.dynamic-e-stn-drvcc"
VCC = "g.soslab.vcc"
STN = "g.soslab.stn"
VDN = "g.soslab.vdn"
VDI = "g.soslab.vdi"
TRANSFER = "g.soslab.domain-transfer"
# Beside TRANSFER: the caller is on this access already, whatever the far end says.
STAYED = "g.soslab.stayed"


class ToCs(StrEnum):
    """What moves a call from IMS to CS."""

    SRVCC = auto()
    DIAL_NUMBER = auto()
    EMERGENCY_SETUP = auto()


class ToIms(StrEnum):
    """What moves a call from CS to IMS."""

    EMERGENCY_INVITE = auto()
    MARKED_EMERGENCY_INVITE = auto()
    CALL_VDI = auto()


class Entry(Enum):
    """How a CS call finds the anchor."""

    E_STN_SR = auto()
    E_RUA_DN = auto()
    NUMBER_FROM_GMLC = auto()
    SLR_TO_ANCHOR = auto()
    MSC_INVITE = auto()


@dataclass
class Architecture:
    """With the lab file's options applied. The defaults are a network with no continuity."""

    # The handset.
    to_cs: ToCs | None = None
    to_ims: ToIms | None = None
    # The indicators that tell it which number or URI to call, with their values.
    targets: dict[str, str] = field(default_factory=dict)
    # SIP stays available beside a CS call, and controls a transfer.
    gm: bool = False
    control_channel: str = "none"
    # How it learns the anchor's number before a call in CS (TR 23.826 6.1.1.6.1).
    dn_option: int = 0

    # The MSC.
    entry: Entry | None = None
    msc_has_sv: bool = False
    msc_speaks_sip: bool = False
    # It cannot tell a transfer from a new call, so it sends IMS every emergency call.
    msc_sends_all_to_ims: bool = False
    # It runs its emergency procedures for a call to a number of the anchor.
    msc_knows_numbers: bool = False
    # It leaves the position for routing to the GMLC or to IMS.
    msc_skips_position: bool = False

    # The anchor.
    anchors_cs_calls: bool = False
    anchors_unauthorised: bool = True
    # It knows a call by its device. Otherwise it is by the caller's number.
    by_device: bool = False
    # It gives handsets numbers from the IMRN pool to dial.
    lends_numbers: bool = False
    # It gives each call over WLAN such a number of its own.
    number_for_wlan: bool = False

    # Location. With a VDN here, the GMLC looks in the LRF for a call that a CS set-up continues.
    vdn_for_lrf: str = ""
    # The MSC reports nothing, so the GMLC asks the HLR for it.
    asks_hlr: bool = False

    # The cells of `soslab compare` that follow from a choice above and not from a message flow.
    assumes: dict[str, str] = field(default_factory=dict)
