"""CPU for one basic call through Sippy's B2BUA and through a stateful Kamailio proxy.

SIPp's built-in scenarios play both ends, on loopback. Neither peer logs its messages.
"""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from soslab.lab.hosting.ports import LOOPBACK, claim_ports

_KAMAILIO = """#!KAMAILIO
debug=0
log_stderror=yes
children=2
disable_tcp=yes
auto_aliases=no
listen=udp:{host}:{port}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "rr.so"
loadmodule "textops.so"
request_route {{
    if (is_method("INVITE")) record_route();
    $du = "sip:{host}:{callee}";
    t_relay();
}}
"""
_SIPP = ["sipp", "-i", LOOPBACK, "-bind_local", "-ci", LOOPBACK, "-mi", LOOPBACK, "-nostdin"]
# A peer with several workers may let a 200 overtake its 180, which is no failure.
_SIPP += ["-default_behaviors", "all,-abortunexp"]


@contextlib.contextmanager
def _running(command: list[str], folder: str, port: int) -> Iterator[psutil.Process]:
    quiet = {"SIPLOG_LVL": "CRIT"}
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | quiet,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as child:
        process = psutil.Process(child.pid)
        try:
            while not any(c.laddr and c.laddr.port == port for c in process.net_connections("udp")):
                if child.poll() is not None:
                    raise SystemExit(f"{command[0]} ended with status {child.returncode}")
                time.sleep(0.05)
            yield process
        finally:
            child.terminate()


def _cpu_s(process: psutil.Process) -> float:
    return sum(sum(p.cpu_times()[:2]) for p in (process, *process.children(recursive=True)))


def cpu_per_call_ms(peer: str, rate: int, seconds: int) -> float:
    """`peer` is "b2bua_simple" or "kamailio". A rate at which any call fails is halved."""
    for program, hint in (("sipp", "apt install sip-tester"), (peer, "see docs/capacity.md")):
        if not shutil.which(program):
            raise SystemExit(f"{program} is not on PATH: {hint}")
    for tried in (rate, rate // 2, rate // 4):
        if (cpu_ms := _trial(peer, tried, seconds)) is not None:
            return cpu_ms
        print(f"  some calls through {peer} failed at {tried} a second")
    raise SystemExit(f"{peer} carried its calls at no rate")


def _trial(peer: str, rate: int, seconds: int) -> float | None:
    claim, ports = claim_ports()
    caller, port, callee = next(ports), next(ports), next(ports)
    with claim, tempfile.TemporaryDirectory() as folder:
        if peer == "kamailio":
            config = Path(folder) / "proxy.cfg"
            config.write_text(_KAMAILIO.format(host=LOOPBACK, port=port, callee=callee))
            command = [peer, "-f", str(config), "-DD", "-m", "512", "-Y", folder, "-w", folder]
        else:
            command = [peer, "-f", "-l", LOOPBACK, "-p", str(port), "-n", f"{LOOPBACK}:{callee}"]
        # Sippy cannot send to a Contact that says "transport=UDP" in capitals, as SIPp's does.
        uas = subprocess.run(["sipp", "-sd", "uas"], capture_output=True, text=True, check=False)
        (Path(folder) / "uas.xml").write_text(uas.stdout.replace(";transport=[transport]", ""))
        with (
            _running([*_SIPP, "-sf", "uas.xml", "-p", str(callee)], folder, callee),
            _running(command, folder, port) as process,
        ):
            before, calls = _cpu_s(process), rate * seconds
            limits = [
                "-r",
                str(rate),
                "-m",
                str(calls),
                "-d",
                "100",
                "-timeout",
                f"{seconds + 40}s",
            ]
            dial = [*_SIPP, "-sn", "uac", "-p", str(caller), *limits, f"{LOOPBACK}:{port}"]
            if subprocess.run(dial, cwd=folder, capture_output=True, check=False).returncode:
                return None
            return (_cpu_s(process) - before) * 1000 / calls
