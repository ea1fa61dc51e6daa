"""Runs on real Dask workers, in processes of their own on 127.0.0.1."""

import contextlib
import errno
import json
import os
import shutil
import signal
import socket
from pathlib import Path

import books
import distributed
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxreset as jr
from jaxreset._book.notices import Notices
from jaxreset._book.results import cluster, stored_run
from jaxreset._book.results.book import Book, Priced
from jaxreset._book.settings import Reading, Task
from jaxreset._cli.flags import MethodFlags

OUTPUT = Path("out.parquet")


@pytest.fixture(scope="module")
def client():
    with cluster.connect(2, None) as connected:
        yield connected


@pytest.fixture(params=["book.parquet"])
def path(request):
    frame = books.table(*books.plain(3000)).with_row_index("id")
    (frame.write_csv if request.param.endswith("csv") else frame.write_parquet)(request.param)
    return Path(request.param)


def run(path, client, on_part=lambda done, total: None):
    book = Book(path, Reading(), Task(MethodFlags().build()))
    parts = cluster.run(book, OUTPUT, lambda: contextlib.nullcontext(client), 100, on_part=on_part)
    return pl.concat(part.frame for part in parts)


@pytest.mark.parametrize("path", ["book.parquet", "book.csv"], indirect=True)
def test_the_command_joins_a_scheduler_and_matches_one_machine(command, client, path):
    assert client.scheduler.address.startswith("tcp://127.0.0.1:")
    assert command("price", path, "-o", OUTPUT, "--scheduler", client.scheduler.address, "--part-rows", 700)[0] == 0
    assert_frame_equal(pl.read_parquet(OUTPUT), jr.price_book(path), check_exact=True)
    assert not stored_run.folder_for(OUTPUT).exists()


def test_a_stopped_run_resumes_with_only_the_missing_parts(command, client, path):
    run(path, client)
    parts = sorted(stored_run.folder_for(OUTPUT).glob("*.parquet"))
    parts[3].unlink()
    parts[4].write_bytes(b"torn")
    progress = []
    assert_frame_equal(run(path, client, lambda done, total: progress.append(done)), jr.price_book(path))
    assert progress == [28, 29, 30]

    flags = "-o", OUTPUT, "--scheduler", client.scheduler.address, "--part-rows", 100
    assert "settings have changed since the stopped run (greeks)" in command("price", path, *flags, "--greeks")[2]
    pl.read_parquet(path).head(9).write_parquet(path)
    assert "book has changed" in command("price", path, *flags)[2]


def test_a_run_resumes_in_a_folder_whose_name_looks_like_a_pattern(client, path, monkeypatch):
    Path("desk [1]").mkdir()
    path = path.absolute()
    monkeypatch.chdir("desk [1]")
    whole, progress = run(path, client), []
    assert_frame_equal(run(path, client, lambda done, total: progress.append(done)), whole)
    assert progress == [30]


def test_policies_that_an_earlier_revision_priced_are_priced_again():
    Path("block.csv").write_text(
        "fund,base,age,duration,expiry,guarantee_fee,rate,vol,mortality\n1,1,60,0,1,0,0,0.2,none"
    )
    book, folder = Book("block.csv", Reading(), Task()), stored_run.folder_for(OUTPUT)
    record, parts = stored_run.identity(book, 1), {folder / "000000.parquet": book.table.source.parts(1, Notices())[0]}
    earlier = {"format": 2, "book": record["book"], "settings": record["settings"] | {"side_files": "another digest"}}
    folder.mkdir()
    for stored, is_kept in ((record, True), (earlier, False)):
        (folder / "run.json").write_text(json.dumps(stored))
        stored_run.write_part(*parts, Priced(pl.DataFrame({"price": 1.0}), []))
        stored_run.claim(folder, record, book, parts)
        assert stored_run.is_whole(*parts) == is_kept


def resume(command, client, stored, *flags):
    """The prices of a stored run, whose finished part is given prices of 1 so that it shows where it was kept."""
    shutil.copytree(Path(__file__).with_name(stored), ".", dirs_exist_ok=True)
    part = "out.csv.parts/000000.parquet"
    pl.read_parquet(part).with_columns(price=1.0).write_parquet(part, metadata=pl.read_parquet_metadata(part))
    where = "--scheduler", client.scheduler.address, "--part-rows", 2
    assert command("price", "book.csv", "-o", "out.csv", *where, *flags)[0] == 0
    return pl.read_csv("out.csv")["price"].round(4).to_list()


@pytest.mark.parametrize("stored", ["stored_run_format_1", "stored_run_format_2"])
def test_a_stored_run_resumes(command, client, stored):
    assert resume(command, client, stored) == [1, 1, 14.9688]


def test_a_part_that_format_1_misread_is_priced_again(command, client):
    assert resume(command, client, "stored_run_format_1_misread") == [337.4485] * 3


def test_a_cluster_accounts_for_the_lines_that_are_not_rows(command, client):
    header, row = "kind,spot,strike,expiry,rate,vol\n", "reset_put,100,100,5,0.5,0.2\n"
    Path("book.csv").write_text(f"Desk A\n{header}{row * 300}Total\n{header}{row * 5}")
    alone = command("price", "book.csv", "-o", "alone.csv")
    assert (
        command("price", "book.csv", "-o", "out.csv", "--scheduler", client.scheduler.address, "--part-rows", 70)
        == alone
    )
    assert Path("out.csv").read_text() == Path("alone.csv").read_text()
    assert "line 303: a total" in alone[2]
    assert "pass --unit rate=%" in alone[2]


def test_the_device_is_chosen_on_the_workers(command, client, path):
    flags = "price", path, "-o", OUTPUT, "--scheduler", client.scheduler.address
    assert "there is no device 'gpu:99'" in command(*flags, "--device", "gpu:99")[2]
    assert stored_run.folder_for(OUTPUT).exists()  # so the client did not refuse it
    assert command(*flags, "--device", "cpu:0")[0] == 0


def test_a_part_outlives_a_passing_fault_of_the_disk(path, monkeypatch):
    faults, fsync = [OSError(errno.EIO, "Input/output error")] * 2, os.fsync

    def flaky(descriptor):
        if faults:
            raise faults.pop()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", flaky)
    monkeypatch.setattr(cluster, "PAUSES", (0, 0))
    book = Book(path, Reading(), Task())
    cluster.price_part(book, book.table.source.parts(100, Notices())[1], OUTPUT, None)
    assert (faults, pl.read_parquet(OUTPUT)["id"].to_list()) == ([], list(range(100, 200)))


def test_a_run_ends_when_every_worker_is_lost(path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    lost = pytest.raises(jr.PricingError, match="every worker was lost")
    with distributed.LocalCluster(**options) as empty, distributed.Client(empty, set_as_default=False) as client, lost:
        run(path, client)


def test_every_row_comes_out_once_when_a_worker_is_killed(client, path):
    victim = min(client.run(os.getpid).values())
    result = run(path, client, lambda done, total: os.kill(victim, signal.SIGKILL) if done == 3 else None)
    assert_frame_equal(result, jr.price_book(path), check_exact=True)
    assert victim not in client.run(os.getpid).values()


def test_an_unreachable_scheduler_gets_a_clear_error(command, path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, message = command("price", path, "-o", OUTPUT, "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (code, "no scheduler answers" in message) == (2, True)


def test_local_workers_start_with_the_cards_that_they_were_given(monkeypatch):
    given = [{"CUDA_VISIBLE_DEVICES": card} for card in "45"]
    monkeypatch.setattr("jaxreset._runtime.devices.for_workers", lambda count, name: given)
    with cluster.connect(2, None) as local:
        assert sorted(local.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["4", "5"]


@pytest.mark.slow
def test_a_risk_run_resumes_and_is_never_taken_for_a_run_of_prices(command, client, path, monkeypatch):
    flags = "-o", OUTPUT, "--scheduler", client.scheduler.address, "--part-rows", 1000
    with monkeypatch.context() as patch:
        patch.setattr(stored_run, "remove", lambda output: None)
        assert command("risk", path, "--no-greeks", *flags)[0] == 0
    first, second, _ = sorted(stored_run.folder_for(OUTPUT).glob("*.parquet"))
    second.unlink()
    written = first.stat().st_mtime_ns
    for other in (("price",), ("risk", "--no-greeks", "--by", "kind")):
        assert "settings have changed since the stopped run (risk)" in command(*other, path, *flags)[2]
    monkeypatch.setattr(stored_run, "remove", lambda output: None)
    assert (command("risk", path, "--no-greeks", *flags)[0], first.stat().st_mtime_ns) == (0, written)
    assert_frame_equal(pl.read_parquet(OUTPUT), jr.risk(path))


def test_a_projection_on_a_cluster_is_that_of_one_machine(command, client):
    terms = {
        "base": 100,
        "guarantee_fee": 0.01,
        "age": 60,
        "duration": 0,
        "mortality": "none",
        "rate": 0.03,
        "vol": 0.2,
    }
    pl.DataFrame({"product": ["a", "b", "a"], "fund": [90, 100, 120], "expiry": [2, 1, 3]} | terms).write_csv(
        "block.csv"
    )
    flags = "--by", "product", "--paths", 500, "--scheduler", client.scheduler.address, "--part-rows", 2
    assert command("project", "block.csv", "-o", OUTPUT, *flags)[0] == 0
    wanted = jr.project("block.csv", "product", paths=500)
    assert_frame_equal(pl.read_parquet(OUTPUT), wanted.cash_flows)
    assert_frame_equal(pl.read_parquet("out.tail.parquet"), wanted.tail)
