"""A lab's continuity architecture, and what follows from it in the same way for all of them."""

from collections.abc import Mapping
from hashlib import blake2s
from importlib import import_module

from soslab.core.base.topology import uri_of
from soslab.core.network import architectures
from soslab.core.network.architecture import E_STN_DR as E_STN_DR
from soslab.core.network.architecture import SRVCC as SRVCC
from soslab.core.network.architecture import SRVCC_ALERTING as SRVCC_ALERTING
from soslab.core.network.architecture import STAYED as STAYED
from soslab.core.network.architecture import STN as STN
from soslab.core.network.architecture import TRANSFER as TRANSFER
from soslab.core.network.architecture import VCC as VCC
from soslab.core.network.architecture import VDI as VDI
from soslab.core.network.architecture import VDN as VDN
from soslab.core.network.architecture import Architecture as Architecture
from soslab.core.network.architecture import Entry as Entry
from soslab.core.network.architecture import ToCs as ToCs
from soslab.core.network.architecture import ToIms as ToIms
from soslab.core.network.psaps import national
from soslab.core.schema.settings import ARCHITECTURES as ARCHITECTURES
from soslab.core.schema.settings import Settings
from soslab.pb.records_pb2 import HandsetSettings

EMERGENCY_VDI = uri_of("eatf", "vdi")

# USSD strings of alternative 1: ask the home ICCF or the E-RUA for the DN, or start a call.
USSD_ASK_HOME = "*146#"
USSD_ASK_VISITED = "*147#"
USSD_CALL = "*148*"


class Continuity(Architecture):
    def __init__(self, settings: Settings) -> None:
        home = import_module(f"{architectures.__name__}.{settings.continuity}")
        super().__init__(**vars(home.build(settings)))
        self._settings = settings
        options, way_back = settings.transfers, self.to_ims
        self.to_ims = way_back if options.hand_back else None
        self.transfers_look_new = self.to_cs is ToCs.EMERGENCY_SETUP
        self.slr_to_anchor = self.entry is Entry.SLR_TO_ANCHOR
        # What an anchored handset is told, and what it is told when.
        self.support = self._support()
        self.in_response = self.support if self._told_by("response") else {}
        self.at_attach = self.support if self._told_by("attach") else {}
        self.beforehand = self.support if self._told_by("broadcast", "home") else {}
        # What the operator has set in its handsets. It says how to transfer, never whether.
        self.in_handsets = HandsetSettings(
            to_cs="" if self.to_cs is ToCs.SRVCC else self.to_cs or "",
            to_ims=way_back or "",
            hands_back=options.hand_back,
            gm=self.gm,
            control_channel=self.control_channel,
            dn_option=self.dn_option,
            indicates_origination=self.anchors_cs_calls,
            indicates_transfer=options.indicate_transfer,
            other_operators=options.other_operators,
            needs_credentials=not self.anchors_unauthorised,
            guessed_number=number_to_dial(self.targets),
        )

    def _told_by(self, *ways: str) -> bool:
        srvcc = self.to_cs is ToCs.SRVCC
        return ("response" if srvcc else self._settings.transfers.discovery) in ways

    def _support(self) -> dict[str, str]:
        if self.to_cs is None:
            return {}
        if self.to_cs is ToCs.SRVCC:
            return {SRVCC: "", SRVCC_ALERTING: ""}
        return {VCC: ""} | {
            tag: target for tag, target in self.targets.items() if tag != VDI or self.to_ims
        }

    def is_imrn(self, number: str) -> bool:
        return national(number) in self._settings.pools.imrn

    def is_diallable(self, number: str) -> bool:
        """A handset may dial it to reach the anchor."""
        if self.lends_numbers and self.is_imrn(number):
            return True
        return bool(number) and number == number_to_dial(self.targets)

    def leads_to_anchor(self, number: str) -> bool:
        options = self._settings.transfers
        fixed = (self._settings.e_stn_sr, options.stn, options.vdn, options.modified_vdn)
        return number in fixed or self.is_imrn(number)

    def msc_recognises(self, number: str) -> bool:
        """The MSC runs its emergency procedures for a call to this number of the anchor."""
        return self.msc_knows_numbers and self.is_diallable(number)

    def owner(self, device: str, number: str) -> str:
        """The name that the anchor files a call under, or "" if it could never match it."""
        name = device if self.by_device else number.removeprefix("+")
        plain = name.isascii() and name.isalnum() and len(name) <= 32
        return name if plain or not name else blake2s(name.encode(), digest_size=12).hexdigest()


def number_to_dial(told: Mapping[str, str]) -> str:
    return told.get(E_STN_DR) or told.get(STN) or told.get(VDN) or ""
