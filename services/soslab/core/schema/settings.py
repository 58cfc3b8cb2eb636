"""The lab file's schema.

These are plain dataclasses so that the functions need no validation library. `lab` checks a
user's file against them with pydantic, which also makes the JSON Schema from their docstrings.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from annotated_types import Ge, Le, MaxLen, MinLen

from soslab.core.base.errors import BadValue
from soslab.core.schema.cell_plan import CellPlan
from soslab.core.schema.diameter_edge import Diameter
from soslab.core.schema.number_fields import Pool as Pool
from soslab.core.schema.number_fields import digits, e164
from soslab.core.schema.ordinary_calls import Pstn, Supplementary, Vcc
from soslab.core.schema.safeguards import Safeguards
from soslab.core.schema.section import Delay, Section
from soslab.core.schema.sip_edge import Edge
from soslab.core.schema.timing import Durations, Link, Milliseconds
from soslab.core.schema.timing import Timers as Timers
from soslab.core.signalling import service_urns

VERSION = 1
SERVING = "serving"
# What each line of `Subscribers.listed` holds, with tabs between.
LISTED_COLUMNS = ("imsi", "msisdn", "k", "op", "password", "barred")

Latitude = Annotated[float, Ge(-90), Le(90)]
Longitude = Annotated[float, Ge(-180), Le(180)]
# Each is a file, so that adding one changes no other.
ARCHITECTURES = sorted(
    (path.stem for path in (Path(__file__).parents[1] / "network/architectures").glob("[a-z]*.py")),
    key=lambda name: (name != "eatf", name),
)
if TYPE_CHECKING:
    Continuity = str
else:
    Continuity = Literal[tuple(ARCHITECTURES)]


@dataclass
class Place(Section):
    """A point, in WGS 84 degrees."""

    lat: Latitude
    lon: Longitude


@dataclass
class Network(Section):
    """An operator. The one named `serving` carries the calls; the others send it roamers."""

    mcc: str
    """Mobile country code: 3 digits."""
    mnc: str
    """Mobile network code: 2 or 3 digits."""
    emergency_numbers: dict[str, str] = field(default_factory=dict)
    """Local emergency numbers, each with its service: sos, police, ambulance, fire and so on."""
    ims_interconnect: bool = False
    """Its IMS can be reached from the serving one. Without this its roamers use S8HR."""
    service_codes: list[str] = field(default_factory=list)
    """Short numbers of its own services, such as directory enquiries."""
    visited_numbers: dict[str, list[str]] = field(default_factory=dict)
    """The emergency numbers that its P-CSCF knows for each visited network (Q.3647 7.1.1)."""

    def __post_init__(self) -> None:
        digits("mcc", self.mcc, 3, 3)
        digits("mnc", self.mnc, 2, 3)
        for number, service in self.emergency_numbers.items():
            digits("emergency_numbers", number, 2, 6)
            if service_urns.urn_of(service) not in service_urns.KNOWN:
                raise BadValue("emergency_numbers", f"{service!r} is not an emergency service")


@dataclass
class Subscribers(Section):
    """A range of subscribers. It costs the same whatever its size."""

    imsi: str = ""
    """The first IMSI. It is needed unless there is a `file`."""
    count: Annotated[int, Ge(1), Le(100_000_000)] = 1
    """How many there are."""
    msisdn: str = ""
    """The first MSISDN. Leave it out for subscribers whose number the network cannot get."""
    network: str = SERVING
    """Their home network."""
    provisioned: bool = True
    """Their HSS knows them. If not, their SIM is of no use as a credential."""
    barred: bool = False
    """Their public identities are barred."""
    roaming_barred: bool = False
    """They may not roam in the serving network."""
    vcc: bool = True
    """Their subscription has voice call continuity."""
    k: str = "736f736c61622d746573742d6b657921"
    """The AKA key, as 32 hex digits."""
    op: str = "736f736c61622d746573742d6f702121"
    """The operator's Milenage constant OP, as 32 hex digits."""
    password: str = "soslab"
    """The password for SIP Digest, for clients that have no AKA."""
    supplementary: Supplementary = field(default_factory=Supplementary)
    file: str = ""
    """A CSV or xlsx file that lists them one by one, in place of `imsi`, `msisdn` and `count`."""
    listed: str = ""
    """Set by soslab: the rows of `file`."""

    def __post_init__(self) -> None:
        if not self.imsi and not self.file:
            raise ValueError("the key 'imsi' is missing")
        if not self.file:
            self.listed = ""
            digits("imsi", self.imsi, 14, 15)
        self.msisdn = self.msisdn and e164("msisdn", self.msisdn)
        for key in ("k", "op"):
            if not re.fullmatch("[0-9a-fA-F]{32}", getattr(self, key)):
                raise BadValue(key, "must be 32 hex digits")


@dataclass
class Pools(Section):
    """Number pools. Keys are shared out evenly among the PSAPs that have none of their own."""

    esqk: Pool = field(default_factory=lambda: Pool("5561000000", 1_000_000))
    """Keys of IMS calls, leased by the LRF."""
    esrk: Pool = field(default_factory=lambda: Pool("5571000000", 1_000_000))
    """Keys of CS calls, leased by the GMLC."""
    esrn: Pool = field(default_factory=lambda: Pool("5551800000", 100_000))
    """Routing numbers, one for each PSAP. They also serve as ESRDs."""
    imrn: Pool = field(default_factory=lambda: Pool("5551700000", 100_000))
    """Numbers that lead one CS call to the anchor."""


@dataclass
class Psap(Section):
    """An answering point. One that only the boundaries name has these defaults."""

    kind: Literal["sip", "legacy"] = "sip"
    """A legacy PSAP speaks only ISUP, and IMS calls reach it through the MGCF."""
    uri: str = ""
    """The SIP URI of an outside PSAP. Without it the lab emulates the PSAP."""
    alternate: str = ""
    """The PSAP to try next when this one is busy or silent."""
    behaviour: Literal["answer", "ring", "busy", "silent", "crash"] = "answer"
    """What the emulated PSAP does with a new call. With `ring` it waits to be told to answer.
    With `crash` it restarts, and so loses that call and all those in progress."""
    answer_after: Delay = 0
    """How long it rings before it answers, in seconds."""
    accepts_reinvite: bool = True
    """If not, it refuses a new media address with 488."""
    multipart: bool = True
    """An outside PSAP takes bodies of several parts. If not, its location is only by reference."""
    mutes_transfer: bool = False
    """It answers a new media address with `m=audio 0`, as some real ones do."""
    esqk: Pool | None = None
    """Its own ESQKs."""
    esrk: Pool | None = None
    """Its own ESRKs."""


@dataclass
class Civic(Section):
    """A street address, with the element names of RFC 5139."""

    country: str = ""
    a1: str = ""
    a3: str = ""
    rd: str = ""
    sts: str = ""
    hno: str = ""
    pc: str = ""
    a2: str = ""
    a4: str = ""
    a5: str = ""
    a6: str = ""
    prm: str = ""
    prd: str = ""
    pod: str = ""
    pom: str = ""
    rdsec: str = ""
    rdbr: str = ""
    rdsubbr: str = ""
    hns: str = ""
    lmk: str = ""
    loc: str = ""
    flr: str = ""
    nam: str = ""
    bld: str = ""
    unit: str = ""
    room: str = ""
    seat: str = ""
    plc: str = ""
    pcn: str = ""
    pobox: str = ""
    addcode: str = ""


@dataclass
class Site(Section):
    """A WLAN access point or a fixed line, as the LIS knows it."""

    id: Annotated[str, MinLen(1), MaxLen(64)]
    """The access point's MAC address, or the line identifier."""
    lat: Latitude
    lon: Longitude
    civic: Civic | None = None
    """Its street address. A caller who gives only this address is placed here."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w:./-]+", self.id, re.ASCII):
            raise BadValue("id", f"may hold letters, digits and _:./- only, not {self.id!r}")


@dataclass
class Policy(Section):
    """What the serving network supports and allows."""

    msc: Literal["enhanced", "modified", "standard"] = "enhanced"
    """An enhanced MSC speaks SIP. A modified one knows transfers, but speaks only ISUP."""
    ims_emergency: bool = True
    """Packet access supports emergency bearers (the EMS flag)."""
    ims_voice: bool = True
    """Packet access supports IMS voice (the VoIMS flag)."""
    domain_selection: Literal["table-h1", "cs-first"] = "table-h1"
    """How handsets choose a domain: TS 23.167 table H.1 of later releases, or clause 7.3."""
    calls_without_sim: bool = True
    """The EPC and the MSC serve emergency callers whom they cannot authenticate."""
    anonymous_calls: bool = True
    """The P-CSCF takes emergency calls with no registration (TS 23.167 7.4)."""
    non_dialable_callback: bool = True
    """A caller with no number is shown to the PSAP as 911 and seven digits of the IMEI."""
    emergency_registration: Literal["optional", "required"] = "optional"
    """Whether an ordinary registration at home is enough for an emergency call."""
    undetected_calls: Literal["mark", "reject"] = "mark"
    """For an emergency number dialled as an ordinary call: mark it and pass it on, or 380."""
    send_local_numbers: bool = True
    """Handsets are given the local emergency numbers when they attach."""
    giba: bool = True
    """An S8HR roamer may register with GIBA (Q.3647 9.1, step 8a)."""
    temporary_identity: bool = True
    """An S8HR roamer with no MSISDN gets a temporary identity (Q.3647 9.2)."""
    routing: Literal["lrf", "ecs-redirect", "ecs-proxy"] = "lrf"
    """Whether the E-CSCF queries the LRF, or sends the call to it as an ECS (annex D)."""
    esqk: bool = True
    """An IMS call gets an ESQK, as in North America. If not, its PSAP gets a location reference."""
    interim_location: bool = True
    """A cellular caller is positioned before routing. If not, the cell decides."""
    validate_location: bool = False
    """The network checks a location that the handset gives, and overrides a wrong one."""
    validation_m: Annotated[float, Ge(0)] = 1000.0
    """How far off a handset's location may be, beyond its uncertainty, in metres."""
    privacy: Literal["ignore", "honour"] = "ignore"
    """Whether a caller can withhold identity and location from the PSAP (TS 23.167 4.1, 21)."""


@dataclass
class Transfers(Section):
    """Options of the continuity architectures. The defaults are TR 23.826's conclusion."""

    msc_waits: bool = False
    """SRVCC: the MSC answers the MME only when IMS has answered it (TS 23.216 8.1.1a.1)."""
    anchor: Literal["indicated", "all", "subscribed", "listed"] = "indicated"
    """Whose calls are anchored: options d, b, a and c of TR 23.826 6.2.2.1."""
    listed_networks: list[str] = field(default_factory=list)
    """With `anchor: listed`, the networks whose subscribers are taken to support continuity."""
    discovery: Literal["response", "broadcast", "attach", "home"] = "response"
    """How a handset learns of the network's support: options h, e, f and g of 6.2.2.1."""
    cs_anchoring: bool = False
    """Calls that start in CS are anchored too."""
    hand_back: bool = False
    """A call may move from CS to IMS."""
    other_operators: bool = False
    """A handset may try a transfer into another operator's CS network."""
    cs_anchor: Literal["eatf", "second-eatf"] = "eatf"
    """The anchor that CS legs are sent to. `second-eatf` is the misconfiguration of 6.1.4.2."""
    indicate_transfer: bool = False
    """An EMERGENCY SETUP or INVITE says when it is a transfer (6.2.2.1, option d)."""
    gm: bool = False
    """Alternative 1: SIP stays available beside a CS call, and controls a transfer."""
    control_channel: Literal["none", "ps", "ussd"] = "none"
    """Alternative 1: the control channel of a call that starts in CS."""
    dn_option: Annotated[int, Ge(1), Le(5)] = 3
    """Alternative 1: how the handset learns the E-RUA DN (6.1.1.6.1)."""
    emergency_setup: bool = False
    """Alternative 1: with no Gm, transfer by EMERGENCY SETUP (figure 6.1.4.4-1)."""
    stn: str = "+15551990002"
    """Alternative 1: the STN, which is also the E-RUA DN."""
    vdn: str = "+15551990003"
    """Alternative 2: the VDN."""
    modified_vdn: str = "+15551990004"
    """Alternative 2, variant C: the VDN that the MSC takes for an emergency number."""

    def __post_init__(self) -> None:
        for key in ("stn", "vdn", "modified_vdn"):
            setattr(self, key, e164(key, getattr(self, key)))


@dataclass
class Retention(Section):
    """What bounds Redis's memory. The oldest evidence makes room for the newest."""

    calls: Annotated[int, Ge(100), Le(10_000_000)] = 200_000
    """The ended calls that the audit, `soslab calls` and the charging records reach back to."""
    traces: Annotated[int, Ge(10), Le(1_000_000)] = 5000
    """The traced calls whose ladders are kept, each for at most an hour."""
    messages: Annotated[int, Ge(0), Le(10_000_000)] = 20_000
    """The latest messages of untraced calls that each function holds in its own memory. The
    ladders of a load test's failed and slowest calls are drawn from them."""


@dataclass
class Settings(Section):
    """A soslab lab file. It overlays the built-in lab, so it holds only what differs."""

    version: int = VERSION
    """The format of this file."""
    continuity: Continuity = "eatf"
    """The architecture that keeps a call alive between IMS and CS."""
    transport: Literal["link", "unary"] = "link"
    """How functions reach each other: over links, or by plain RPCs."""
    e_stn_sr: str = "+15551990001"
    """The number that the MSC sends an SRVCC transfer to."""
    cells: str = ""
    """A CSV or xlsx file of cells, from a planning tool or in the OpenCellID layout."""
    cell_plan: CellPlan = field(default_factory=CellPlan)
    boundaries: str = ""
    """The areas that PSAPs serve: GeoJSON, Esri JSON, a shapefile, a GeoPackage, a file
    geodatabase, KML or KMZ."""
    boundary_name: str = ""
    """The property that names a feature's PSAP, if it is not `name` or one of NENA's."""
    boundary_service: str = ""
    """The property that gives a feature's service, if it is not `service` or `ServiceURN`."""
    boundary_layer: str = ""
    """The layers to read, with commas between them, or * for all. Without it, the only layer of
    polygons, or NENA's PSAP layer."""
    boundary_crs: str = ""
    """The coordinate system, such as EPSG:25832, if the file states none or a wrong one."""
    default_psap: str = "national"
    """The PSAP for a caller whose place is unknown or in no area. It is the last routing option."""
    default_place: Place = field(default_factory=lambda: Place(39.3, -98.4))
    """Where a caller is when no place is given. With your own boundaries it is in one of them."""
    networks: dict[str, Network] = field(default_factory=dict)
    """Operators, by name."""
    subscribers: dict[str, Subscribers] = field(default_factory=dict)
    """Ranges of subscribers, by name."""
    psaps: dict[str, Psap] = field(default_factory=dict)
    """Answering points, by the name that the boundaries use."""
    access_points: dict[str, Site] = field(default_factory=dict)
    """WLAN access points, by name."""
    lines: dict[str, Site] = field(default_factory=dict)
    """Fixed broadband lines, by name."""
    pools: Pools = field(default_factory=Pools)
    timers: Timers = field(default_factory=Timers)
    timing: Literal["instant", "typical"] = "instant"
    """Whether links and radio procedures take no time, or the time of a typical network."""
    link_delay_ms: Milliseconds | None = None
    """One way, on every link that has no delay of its own in `links`."""
    links: dict[str, Link] = field(default_factory=dict)
    """Links with a delay, jitter or loss of their own, by any name."""
    durations: Durations = field(default_factory=Durations)
    gap_budget_ms: Milliseconds = 300.0
    """A longer break in speech makes a call `degraded` (TS 22.278 7.1.4.2)."""
    policy: Policy = field(default_factory=Policy)
    transfers: Transfers = field(default_factory=Transfers)
    vcc: Vcc = field(default_factory=Vcc)
    pstn: Pstn = field(default_factory=Pstn)
    edge: Edge = field(default_factory=Edge)
    diameter: Diameter = field(default_factory=Diameter)
    safeguards: Safeguards = field(default_factory=Safeguards)
    retention: Retention = field(default_factory=Retention)
    trace_sample: Annotated[float, Ge(0), Le(1)] = 0.01
    """The share of a load test's calls that is traced. Other calls always are."""
    peers: dict[str, str] = field(default_factory=dict)
    """Functions of your own that replace the lab's, as name: "host:port". For TLS, put
    `grpcs://` before the host."""

    def __post_init__(self) -> None:
        self.e_stn_sr = e164("e_stn_sr", self.e_stn_sr)
