"""Runs a lab as processes on this machine."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from soslab.core.base.errors import InputError
from soslab.core.base.topology import CONTROL, FUNCTIONS, chosen_functions
from soslab.core.signalling import ops
from soslab.lab.api.client import Client, LabError
from soslab.lab.hosting import reaper, redis_server
from soslab.lab.hosting.forking import Forked, Forker
from soslab.lab.hosting.host import REDIS, Action, function_of, member
from soslab.lab.hosting.ports import LOOPBACK, claim_ports, is_free
from soslab.lab.hosting.processes import HostServer, socket_path
from soslab.lab.hosting.shared import SharedProcess
from soslab.lab.labfile.definition import Compiled
from soslab.pb.control_pb2 import Addresses
from soslab.runtime.base.environment import EDGES, Environment, is_loopback
from soslab.runtime.process.compact import COMPACT
from soslab.runtime.process.config_cache import Shelf
from soslab.runtime.process.scheduling import take_turns
from soslab.runtime.store.client import CLUSTER_SCHEME

DEFAULT_PORT = 7911
_START_S = 90
_STOP_S = 4
_ACCESS_SIDE = ("ue", "epc", "pcrf", "pcscf", "msc", "gmlc")
_PYTHON = (sys.executable, "-P", "-m")
_CLUSTER_NODES = 6
Process = subprocess.Popen[bytes] | Forked


class LocalLab:
    """No process outlives the one that made this object, however that one ends."""

    has_network = False

    def __init__(
        self,
        compiled: Compiled,
        port: int = 0,
        host: str = LOOPBACK,
        token: str = "",
        cluster: bool = False,
        compact: bool = False,
        only: str = "",
    ) -> None:
        self.functions, self._only = chosen_functions(only, "--only"), only
        if not token and not is_loopback(host):
            raise InputError(f"set SOSLAB_TOKEN: control would be open to all on {host}")
        if not is_free(port, host):
            raise InputError(f"cannot listen on {host}:{port}; is a lab running there already?")
        own_redis = "" if cluster else redis_server.given_url()
        if not own_redis:
            redis_server.find_binary()
        self.token = token
        self.hosting = "compact" if compact else "processes"
        # In a compact lab, several members have the same process.
        self.processes: dict[str, Process] = {}
        self._shared: dict[str, SharedProcess] = {}
        self._forker: Forker | None = None
        self._paused: set[str] = set()
        self._choose_ports(port, host, 0 if own_redis else _CLUSTER_NODES if cluster else 1)
        nodes = ",".join(f"{LOOPBACK}:{number}" for number in self._redis_ports.values())
        self.redis_url = own_redis or f"{CLUSTER_SCHEME if cluster else 'redis'}://{nodes}"
        self.folder = Path(tempfile.mkdtemp(prefix="soslab-"))
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", reaper.__file__, str(self.folder), str(socket_path(self._port))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self._server = HostServer(self, self._port)
        try:
            self._start(compiled)
        except BaseException:
            self.stop()
            raise

    def _choose_ports(self, port: int, host: str, redis_nodes: int) -> None:
        self._claim, ports = claim_ports()
        self._ports = ports
        self._port, outward = port or next(ports), f"[{host}]" if ":" in host else host
        # By member. One that starts again gets the address that it had.
        self.addresses = defaultdict[str, str](lambda: f"{LOOPBACK}:{next(ports)}")
        self.metrics = defaultdict[str, str](lambda: f"{LOOPBACK}:{next(ports)}")
        self.addresses[CONTROL] = f"{outward}:{self._port}"
        self.target = self.addresses[CONTROL].replace("0.0.0.0:", f"{LOOPBACK}:")
        usual = {name: n for name, n in EDGES.items() if port == DEFAULT_PORT and is_free(n, host)}
        self.edges = {name: f"{outward}:{usual.get(name) or next(ports)}" for name in EDGES}
        self._redis_ports = {member(REDIS, n + 1): next(ports) for n in range(redis_nodes)}

    def _start(self, compiled: Compiled) -> None:
        shelf = Shelf(self.folder, CONTROL)
        for digest, blob in compiled.maps.items():
            shelf.write_map(digest, blob)
        shelf.save(compiled.source, "given")
        # Elsewhere a process that has loaded the system's libraries cannot safely fork.
        if sys.platform == "linux":
            self._forker = Forker(self._variables(), self.folder / "parent.log", self._reaper.pid)
        for name in (*self._redis_ports, CONTROL):
            self._spawn(name)
        for number, names in enumerate(_groups(self.functions) if self.hosting == COMPACT else ()):
            self._spawn_shared(member(COMPACT, number + 1), names)
        for name in self.functions:
            if name not in self.processes:
                self._spawn(name)
        if len(self._redis_ports) > 1:
            redis_server.form_cluster(list(self._redis_ports.values()))
        self._wait_until_ready()

    def _variables(self) -> dict[str, str]:
        variables = dict(os.environ, SOSLAB_TOKEN=self.token, GRPC_VERBOSITY="ERROR")
        variables.pop("SOSLAB_PUBLISH", None)
        return variables

    def _environment(self, listen: str, metrics: str, **more_peers: str) -> dict[str, str]:
        peers = {function: self.addresses[function] for function in FUNCTIONS} | more_peers
        return Environment(
            listen, metrics, self.edges, self.redis_url, peers, self.folder, self._only
        ).variables()

    def _spawn(self, name: str) -> None:
        if name in self._redis_ports:
            clustered = len(self._redis_ports) > 1
            command = redis_server.command(self._redis_ports[name], self.folder / name, clustered)
            self.processes[name] = self._run(name, command, {})
            take_turns(self.processes[name].pid)
            return
        variables = self._environment(self.addresses[name], self.metrics[name])
        if name == CONTROL:
            self.processes[name] = self._run(name, [*_PYTHON, "soslab.lab.control"], variables)
        else:
            self.processes[name] = self._run_functions(name, [function_of(name)], variables)

    def _spawn_shared(self, title: str, names: list[str]) -> None:
        address = f"{LOOPBACK}:{next(self._ports)}"
        metrics = {f"{name}/metrics": self.metrics[name] for name in names}
        variables = self._environment(address, "", **metrics)
        process = self._run_functions(title, [COMPACT, *names], variables)
        for name in names:
            self.processes[name], self._shared[name] = process, SharedProcess(address)
            (self.folder / f"{name}.log").symlink_to(f"{title}.log")

    def _run_functions(
        self, title: str, arguments: list[str], variables: dict[str, str]
    ) -> Process:
        if self._forker is None:
            return self._run(title, [*_PYTHON, "soslab.nf", *arguments], variables)
        try:
            return self._forker.start(arguments, variables, self.folder / f"{title}.log")
        except OSError:
            raise LabError(
                f"{title} did not start: {self.log_of('parent')[-600:].strip()}"
            ) from None

    def _run(self, title: str, command: list[str], variables: dict[str, str]) -> Process:
        with (self.folder / f"{title}.log").open("ab") as log:
            return subprocess.Popen(
                command,
                env=self._variables() | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=self._reaper.pid,
            )

    def _wait_until_ready(self) -> None:
        deadline, waiting_for, store = time.monotonic() + _START_S, CONTROL, ""
        with contextlib.closing(Client(self.target, self.token)) as client:
            while time.monotonic() < deadline:
                for name, process in self.processes.items():
                    if process.poll() is not None:
                        raise LabError(f"{name} did not start: {self.log_of(name)[-600:].strip()}")
                with contextlib.suppress(LabError):
                    status = client.status()
                    if status.ready:
                        return
                    waiting_for = ", ".join(f.name for f in status.functions if not f.revision)
                    store = next((f.store_failure for f in status.functions if f.store_failure), "")
                    if not waiting_for and not self._redis_ports:
                        deadline = min(deadline, time.monotonic() + 5)
                time.sleep(0.05)
        raise LabError(f"the lab is not ready: no answer from {waiting_for or store or 'Redis'}")

    def log_of(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def states(self) -> dict[str, str]:
        states = {
            name: "dead"
            if process.poll() is not None
            else "paused"
            if name in self._paused
            else "running"
            for name, process in list(self.processes.items())
        }
        for shared in {self.processes[name].pid: s for name, s in self._shared.items()}.values():
            states |= shared.states()
        return states

    def act(self, action: Action, member: str) -> None:
        if member in self._shared:
            self._shared[member].act(action, member)
            return
        process = self.processes.get(member)
        if process is None:
            raise InputError(f"this lab has no process for {member!r}")
        if action == "empty":
            redis_server.ask(self._redis_ports[member], "FLUSHALL")
        elif action == "kill":
            process.kill()
            process.wait()
        elif action == "start" and process.poll() is not None:
            self._spawn(member)
        else:
            process.send_signal(signal.SIGSTOP if action == "pause" else signal.SIGCONT)
        if action == "pause":
            self._paused.add(member)
        elif action != "empty":
            self._paused.discard(member)

    def scale(self, function: str, replicas: int) -> None:
        if function not in self.functions:
            raise InputError(
                f"this lab runs only some functions, and {function} is not one of them"
            )
        wanted = [member(function, number) for number in range(1, replicas + 1)]
        for name in wanted:
            if name not in self.processes and function in self._shared:
                self._shared[function].act("start", name, self.addresses[name])
                self._shared[name], self.processes[name] = (
                    self._shared[function],
                    self.processes[function],
                )
            elif name not in self.processes:
                self._spawn(name)
        request = Addresses(function=function, addresses=[self.addresses[name] for name in wanted])
        with contextlib.closing(Client(self.target, self.token)) as client:
            client.call(ops.SET_ADDRESSES, request)
        for name in [name for name in self.processes if function_of(name) == function]:
            if name not in wanted and name in self._shared:
                self._shared.pop(name).act("remove", name)
                del self.processes[name]
            elif name not in wanted:
                self.act("resume", name)
                self._end([self.processes.pop(name)])

    def stop(self) -> None:
        self._server.stop()
        self._end([p for name, p in self.processes.items() if name not in self._redis_ports])
        if self._forker is not None:
            self._forker.close()
        # The reaper kills whatever is left.
        self._reaper.communicate()
        for process in self.processes.values():
            process.kill()
            process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)
        self._claim.close()

    def _end(self, processes: list[Process]) -> None:
        for process in dict.fromkeys(processes):
            process.terminate()
            process.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + _STOP_S
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            process.kill()
            process.wait()


def _groups(names: list[str]) -> list[list[str]]:
    """Who shares a process. On several cores, the access side and IMS each get one."""
    # RTP must not wait for signalling's event loop.
    names = [name for name in names if name != "media"]
    if (os.cpu_count() or 1) < 2:
        return [names] if names else []
    access = [name for name in names if FUNCTIONS[name] in _ACCESS_SIDE]
    return [group for group in (access, [name for name in names if name not in access]) if group]
