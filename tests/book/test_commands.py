import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest

import jaxreset as jr

JAXRESET = [sys.executable, "-m", "jaxreset"]
PUT = "--kind reset_put --strike 100 --expiry 5 --rate 6% --dividend-yield 0.03 --vol 20%"
BOOK = "kind,spot,strike,expiry,rate,dividend_yield,vol\n"
ROW = "reset_put,100,100,5,0.06,0.03,0.2\n"


def test_the_sample_book_shows_every_kind_and_is_priced(command, priced):
    code, result, _ = priced(command("sample")[1])
    assert (code, result["kind"].n_unique(), result["price"][0][:8]) == (0, 5, "13.58069")


def test_a_book_with_no_rows_gives_a_header(priced):
    code, result, _ = priced(BOOK)
    assert (code, len(result), result.columns[-1]) == (0, 0, "message")


def test_a_quote_gives_the_price_and_the_greeks(command):
    code, out, _ = command("quote", *PUT.split(), "--spot", 100, "--greeks")
    lines = dict(line.split() for line in out.splitlines())
    assert (code, lines["price"], lines["reset_now"], "volga" in lines) == (0, "13.5806997", "no", True)


@pytest.mark.parametrize(("spot", "advice"), [(100, "Do not reset now."), (200, "Reset now.")])
def test_the_policy_is_said_in_words(command, spot, advice):
    out = command("policy", *PUT.split(), "--spot", spot)[1]
    assert out.startswith(advice)
    assert "less than 8.90496" in out


def test_implied_values_for_a_book(command):
    Path("book.csv").write_text(
        BOOK.replace("vol", "quote") + ROW.replace("0.2", "13.5806997") + ROW.replace("0.2", "-1")
    )
    assert command("implied", "book.csv", "--solve-for", "vol", "-o", "out.csv")[0] == 1
    assert pl.read_csv("out.csv").select(pl.col("implied_vol").round(7), "status").rows() == [
        (0.2, "ok"),
        (None, "no_solution"),
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("price absent.csv", "cannot read absent.csv"),
        (f"quote {PUT} --spot -5", "spot is -5"),
        (f"quote {PUT} --spot 100 --method guess", "use one of integral"),
        (f"quote {PUT} --spot 100 --method binomial --greeks", "no usable derivatives"),
        (f"quote {PUT} --spot 100 --paths 10", "does not apply"),
        (f"quote {PUT} --spot 100 --device gpu:99", "there is no device"),
        (f"quote {PUT}", "--spot"),
    ],
)
def test_an_unusable_call_exits_2_with_a_plain_message(command, words, message):
    code, out, err = command(*words.split())
    assert (code, out, message in err) == (2, "", True)


def test_info_names_the_version_and_the_devices(command):
    out = command("info")[1]
    assert jr.__version__ in out
    assert "devices" in out
    assert "JAXRESET_CACHE" in out


def test_help_does_not_import_jax():
    run = subprocess.run([sys.executable, "-X", "importtime", *JAXRESET[1:], "--help"], capture_output=True, text=True)
    assert "quote" in run.stdout
    assert " jax\n" not in run.stderr


def test_standard_input_is_read_and_a_closed_pipe_ends_quietly():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*JAXRESET, "price", "-"], text=True, **pipes) as process:
        process.stdin.write(BOOK + ROW * 20_000)
        process.stdin.close()
        assert "price" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_ctrl_c_ends_quietly_and_leaves_no_output():
    Path("book.csv").write_text(BOOK + ROW * 2_000_000)
    with subprocess.Popen([*JAXRESET, "price", "book.csv", "-o", "out.csv"], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(Path().glob(".out.csv.*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 130)
    assert [file.name for file in Path().iterdir()] == ["book.csv"]


def test_ctrl_c_is_quiet_while_the_libraries_load():
    command = [sys.executable, "-X", "importtime", *JAXRESET[1:], "info"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "cyclopts" in line)
        process.send_signal(signal.SIGINT)
        assert ("Traceback" in process.stderr.read(), process.wait()) == (False, 130)
