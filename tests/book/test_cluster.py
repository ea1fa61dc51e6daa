"""Runs on real Dask workers, in processes of their own on 127.0.0.1."""

import contextlib
import os
import signal
import socket
from pathlib import Path

import books
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxreset as jr
from jaxreset._book import cluster
from jaxreset._book.book import Book
from jaxreset._book.settings import Reading, Task
from jaxreset._cli.flags import MethodFlags

OUTPUT = Path("out.parquet")


@pytest.fixture(scope="module")
def client():
    with cluster.connect(2, None) as connected:
        yield connected


@pytest.fixture(params=["book.parquet"])
def path(request):
    fields = {name: value for record in books.plain(3000) for name, value in vars(record).items() if value is not None}
    frame = pl.DataFrame(fields).with_row_index("id")
    (frame.write_csv if request.param.endswith("csv") else frame.write_parquet)(request.param)
    return Path(request.param)


def run(path, client, on_part=lambda done, total: None):
    book = Book.open(path, Reading(), Task(MethodFlags().build()))
    return pl.concat(cluster.run(book, path, OUTPUT, lambda: contextlib.nullcontext(client), 100, on_part))


@pytest.mark.parametrize("path", ["book.parquet", "book.csv"], indirect=True)
def test_the_command_joins_a_scheduler_and_matches_one_machine(command, client, path):
    assert client.scheduler.address.startswith("tcp://127.0.0.1:")
    assert command("price", path, "-o", OUTPUT, "--scheduler", client.scheduler.address, "--part-rows", 700)[0] == 0
    assert_frame_equal(pl.read_parquet(OUTPUT), jr.price_book(path), check_exact=True)
    assert not cluster.folder_for(OUTPUT).exists()


def test_a_stopped_run_resumes_with_only_the_missing_parts(command, client, path):
    run(path, client)
    parts = sorted(cluster.folder_for(OUTPUT).glob("*.parquet"))
    parts[3].unlink()
    parts[4].write_bytes(b"torn")
    progress = []
    assert_frame_equal(run(path, client, lambda done, total: progress.append(done)), jr.price_book(path))
    assert progress == [28, 29, 30]

    flags = "-o", OUTPUT, "--scheduler", client.scheduler.address, "--part-rows", 100
    assert "settings have changed since the stopped run (greeks)" in command("price", path, *flags, "--greeks")[2]
    pl.read_parquet(path).head(9).write_parquet(path)
    assert "book has changed" in command("price", path, *flags)[2]


def test_a_run_stored_in_format_1_resumes(command, tmp_path):
    stored = Path(__file__).with_name("stored_run_format_1")
    for file in stored.rglob("*.*"):
        copy = tmp_path / file.relative_to(stored)
        copy.mkdir(parents=True) if file.is_dir() else copy.write_bytes(file.read_bytes())
    assert command("price", "book.csv", "-o", "out.csv", "--workers", 1, "--part-rows", 2)[0] == 0
    assert pl.read_csv("out.csv")["price"].round(4).to_list() == [12.3779, 13.5807, 14.9688]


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
