"""On a real cluster of two worker processes, which listens on this machine only."""

import json
import os
import socket
import time

import joblib
import pandas as pd
import pytest

import estim
from estim import EstimError, InputError
from estim.study.cli import main

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
NUMBERS = pd.DataFrame({"x": range(30)})


def test_on_a_cluster(fit, panel, tmp_path, capsys):
    """One test, because a cluster takes seconds to start."""
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        check_the_data_go_once_and_a_worker_may_die(client, fit, tmp_path)
        check_the_command_line(cluster.scheduler_address, panel, tmp_path, capsys)
        check_what_a_killed_run_left_is_cleared(client, cluster)
        check_a_draw_that_kills_every_worker_is_an_error(client)


def check_the_data_go_once_and_a_worker_may_die(client, fit, tmp_path):
    parent, arrivals, victim = os.getpid(), tmp_path / "arrivals", tmp_path / "victim"

    class Statistic:
        calls = 0

        def __getstate__(self):
            return True

        def __setstate__(self, _):
            with arrivals.open("a") as log:
                print(os.getpid(), file=log)

        def __call__(self, fit):
            self.calls += 1
            if os.getpid() != parent:
                if self.calls == 5 and not victim.exists():
                    victim.write_text(str(os.getpid()))
                    os._exit(1)
                time.sleep(0.02)
            return {**fit.params, "pid": os.getpid()}

    result = estim.bootstrap(fit, Statistic(), reps=60, seed=1, scheduler=client, checkpoint=tmp_path / "draws")
    assert result.draws.rta.equals(estim.bootstrap(fit, reps=60, seed=1, n_jobs=1).draws.rta)
    workers = arrivals.read_text().split()
    assert len(workers) == len(set(workers)) >= 2 and victim.read_text() in workers
    assert {str(int(pid)) for pid in result.draws.pid[2:]} <= set(workers)
    assert (tmp_path / "draws").read_text().count("\n") == 61


def check_the_command_line(address, panel, tmp_path, capsys):
    panel.to_csv(tmp_path / "trade.csv", index=False)
    (spec := tmp_path / "spec.toml").write_text(
        """
        estimate = { estimator = "ppml", data = "trade.csv", formula = "trade ~ rta | exporter^importer + year" }
        economy = { model = "armington", flows = { file = "trade.csv", where = { year = 2004 } } }
        parameters = { theta = 5 }
        scenario = [{ name = "none", changes = [{ set = { rta = 0 } }] }]
        bootstrap = { reps = 8, seed = 1 }
        """
    )
    assert main(["run", str(spec), "--json", "--scheduler", address]) == 0
    assert json.loads(capsys.readouterr().out) == estim.run(spec).to_dict()


def check_what_a_killed_run_left_is_cleared(client, cluster):
    from estim.inference.cluster import Parcel

    client.register_plugin(Parcel(b"", ""), name="estim-bootstrap Client-gone 0")
    with joblib.parallel_config(backend="dask"):
        result = estim.bootstrap(NUMBERS, lambda _: os.getpid(), reps=4)
    assert result.draws.statistic[3] != os.getpid()
    assert not [name for name in cluster.scheduler.worker_plugins if "estim" in name]


def check_a_draw_that_kills_every_worker_is_an_error(client):
    parent = os.getpid()
    with pytest.raises(EstimError, match=r"gave up.*KilledWorker"):
        estim.bootstrap(NUMBERS, lambda _: os.getpid() == parent or os._exit(1), reps=3, scheduler=client)


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            estim.bootstrap(NUMBERS, len, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(InputError, match="scheduler is a Dask Client or an address"):
        estim.bootstrap(NUMBERS, len, scheduler=8786)
