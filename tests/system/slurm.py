"""Sweeps on a real SLURM of one node. Its daemons and the MLflow server listen on loopback only."""

import getpass
import ipaddress
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from processes import free_port, listening, start, wait_for

from roaf.experiments.tracking.records import records
from roaf.experiments.tracking.store import ENVIRONMENT, open_store

CONFIGURATION = """\
ClusterName=roaf
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MaxArraySize=3
KillWait=5
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=4096
PartitionName=main Nodes=ALL Default=YES State=UP
"""
MODEL = """\
import os
import time
from pathlib import Path


def step(x, start, end, hold):
    '''The filter waits at time 3 while the file `hold<number>` exists. The truth comes first.'''
    filtering = any(Path(".roaf/runs").glob("*.npz"))
    while filtering and start >= 3 and Path(f"hold{hold}").exists():
        Path(f"held{hold}").write_text(str(os.getpid()))
        time.sleep(0.5)
    return 0.9 * x
"""
TWIN = "run", "-m", "experiment=twin", "model=held.yaml", "filter=enkf", "experiment.cycles=20"
SLURM = "hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=1"


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@contextmanager
def daemon(home, name, *command, **environment):
    with (home / f"{name}.log").open("w") as log:
        process = psutil.Popen(
            list(map(str, command)), env=os.environ | environment, cwd=home, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        family = [process, *process.children(recursive=True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        psutil.wait_procs(family, timeout=5)
        print(name, (home / f"{name}.log").read_text()[-3000:])


def assert_on_loopback(process):
    for connection in process.net_connections():
        assert ipaddress.ip_address(connection.laddr.ip).is_loopback, connection


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or pytest.fail(f"{name} is missing: apt-get install slurm-wlm munge")


@pytest.fixture(scope="module")
def cluster():
    """The address of the tracking server, while SLURM is up."""
    host = socket.gethostname().partition(".")[0]
    address = socket.gethostbyname(socket.gethostname())
    if not ipaddress.ip_address(address).is_loopback:
        pytest.fail(f"SLURM listens at the host's name, and {host} is {address}, not loopback")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)  # munged insists
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        ports = {"controller_port": free_port(), "node_port": free_port()}
        names = {"host": host, "address": address, "user": getpass.getuser(), "home": home}
        (home / "slurm.conf").write_text(CONFIGURATION.format(**names, **ports))
        for name in "state", "spool":
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))

        def launch(name, *command, **environment):
            return stack.enter_context(daemon(home, name, *command, **environment))

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        launch("munged", program("munged"), "-F", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists, 20)
        daemons = [launch(name, program(name), "-D") for name in ("slurmctld", "slurmd")]
        wait_for(lambda: "idle" in ask("sinfo", "-h", "-o", "%T"), 30)
        port = free_port()
        server = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port]
        server += ["--workers", 1, "--backend-store-uri", f"sqlite:///{home}/mlflow.db"]
        quiet = ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        daemons.append(launch("mlflow", *server, **quiet))
        wait_for(lambda: listening(port))
        for process in daemons:
            assert_on_loopback(process)
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def runs(cluster, folder, monkeypatch):
    """Gives this test's runs, newest first. The queue is left empty."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", cluster)
    monkeypatch.setenv("ROAF_CHECKPOINT_SECONDS", "0")
    (folder / "held.py").write_text(MODEL)
    (folder / "held.yaml").write_text("_target_: held.step\nhold: 0\ninitial_state: [1, 2]\n")
    store = open_store(cluster)
    yield lambda: records(store, "twin")
    for run in records(store, "twin"):
        store.client.delete_run(run.id)
    for process in psutil.Process().children():
        if "roaf.experiments" in process.cmdline():
            process.kill()
    ask("scancel", "-u", getpass.getuser())
    wait_for(lambda: not ask("squeue", "-h"))


def held(number):
    """The process of that run, once it is waiting."""
    path = Path(f"held{number}")
    return int(wait_for(lambda: path.exists() and path.read_text()))


def ending(process, status):
    printed = process.communicate(timeout=400)[0]
    print(printed)
    assert process.returncode == status and "Traceback" not in printed
    return printed


def test_a_split_array_gives_the_serial_scores(runs, roaf):
    printed = ending(start(*TWIN, "seed=range(4)", *SLURM), 0)
    assert re.findall(r"SLURM job \d+ has (\d+)", printed) == ["2", "2"]
    queued = sorted(run.metrics["rms"] for run in runs())
    roaf(*TWIN, "seed=range(4)", "--force")
    assert len(set(queued)) == 4
    assert sorted(run.metrics["rms"] for run in runs()) == sorted(2 * queued)


def test_a_killed_task_is_named_and_the_queued_ones_run_once(runs):
    Path("hold0").touch()
    process = start(*TWIN, "model.hold=0,1,2", *SLURM, "hydra.launcher.array_parallelism=1")
    os.kill(held(0), signal.SIGKILL)
    printed = ending(process, 1)
    assert re.search(r"hold=0.* failed: SLURM task \d+_0 ended as FAILED", printed)
    assert len(re.findall(r"SLURM job \d+ has", printed)) == 1
    assert [run.run.info.status for run in runs()] == ["FINISHED", "FINISHED", "KILLED"]


def test_a_task_that_is_out_of_time_goes_on_from_its_checkpoint(runs, roaf):
    roaf(*TWIN)
    Path("hold0").touch()
    process = start(*TWIN, "--force", *SLURM, "hydra.launcher.timeout_min=1")
    first = held(0)
    wait_for(lambda: not psutil.pid_exists(first))
    Path("hold0").unlink()
    ending(process, 0)
    assert "Resuming after cycle 3" in next(Path(".roaf").rglob("*_log.err")).read_text()
    resumed, stopped, serial = runs()
    assert stopped.run.info.status == "KILLED"
    assert resumed.metrics["rms"] == serial.metrics["rms"]


def test_ctrl_c_empties_the_queue(runs):
    Path("hold0").touch()
    process = start(*TWIN, "seed=0,1,2", *SLURM, "hydra.launcher.array_parallelism=1")
    task = psutil.Process(held(0))
    for srun in psutil.process_iter(["name", "cwd"]):
        if srun.info == {"name": "srun", "cwd": task.cwd()}:
            assert_on_loopback(srun)
    process.send_signal(signal.SIGINT)
    assert "still had 3 of the runs" in ending(process, 130)
    wait_for(lambda: not ask("squeue", "-h"))
    assert [run.tags["roaf.failure"] for run in runs()] == ["interrupted"]


def test_an_unknown_partition_is_refused(runs, roaf):
    printed = roaf(*TWIN, *SLURM, "hydra.launcher.partition=absent", status=2)
    assert "SLURM refused the runs: invalid partition specified: absent" in printed
