"""What an SLR says of a CS emergency call."""

from soslab.core.signalling.identities import spare_zero
from soslab.core.signalling.service_urns import service_of
from soslab.pb.identity_pb2 import Identity
from soslab.pb.map_pb2 import VCC_INDICATION_DOMAIN_TRANSFER, SlrArg, SlrExtension
from soslab.pb.records_pb2 import CsCallReport


def extension_of(slr: SlrArg) -> SlrExtension | SlrArg:
    """An MSC that was written for release 0.1 has the same fields in the SLR itself."""
    return slr.extension_container if slr.HasField("extension_container") else slr


def report_of(slr: SlrArg) -> CsCallReport:
    return CsCallReport(
        identity=Identity(imsi=slr.imsi, imei=spare_zero(slr.imei), msisdn=slr.msisdn),
        call_reference=slr.call_reference,
        msc_number=slr.network_node_number,
        cell=slr.cell_id_or_sai,
        location=slr.location_estimate if slr.HasField("location_estimate") else None,
        service_urn=service_of(extension_of(slr).service_category),
        transfer=extension_of(slr).vcc == VCC_INDICATION_DOMAIN_TRANSFER,
    )


def device_key(identity: Identity) -> str:
    """The IMEI comes first, because a caller with no SIM has nothing else."""
    return identity.imei or identity.imsi or identity.msisdn


def call_key(report: CsCallReport) -> str:
    return f"{device_key(report.identity)}/{report.call_reference}"


def is_caller(report: CsCallReport, identity: Identity) -> bool:
    """A call that was slow to arrive may bring a number that has gone to someone else since."""
    return identity.msisdn in ("", report.identity.msisdn) or identity.imei == report.identity.imei
