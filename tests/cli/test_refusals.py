import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.quick import QUICK


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("forecast absent.csv", "absent.csv"),
        ("forecast empty.csv", "empty"),
        ("forecast short.csv", "needs"),
        ("forecast sales.csv --column profit", "profit"),
        ("forecast --column profit", "--column needs a FILE"),
        ("forecast sales.csv --horizon 0", "horizon"),
        ("forecast sales.csv --horizon 1000000000", "limit"),
        ("forecast sales.csv --level 100", "--level"),
        ("forecast sales.csv --hidden 8x8", "--hidden"),
        ("forecast sales.csv --model transformer", "rmlp"),
        ("forecast sales.csv --model dtpn --trainer graspes", "graspes"),
        ("forecast sales.csv --device abacus", "abacus"),
        ("forecast sales.csv --plot picture.doc", ".png"),
        ("forecast sales.csv --plot nowhere/picture.png", "nowhere"),
        ("forecast sales.csv --save sales.csv", "overwrite an input"),
        ("forecast sales.csv --save kept.csv", "overwrite the file of --output"),
        ("backtest sales.csv --windows 50", "sales"),
        ("backtest sales.csv --against oracle", "oracle"),
        ("predict sales.csv", "sales.csv"),
        ("fill empty.csv", "empty"),
        ("inspect absent.csv", "absent.csv"),
    ],
)
def test_bad_input_gives_one_message_and_harms_nothing(run, sales, line, cause):
    Path("empty.csv").touch()
    Path("short.csv").write_text("y\n1\n")
    Path("kept.csv").write_text("earlier work")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(f"{line} --output kept.csv", status=2)
    assert cause in result.stderr.splitlines()[-1]
    assert (result.stdout, result.stderr.count("Error:")) == ("", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_imports_nothing_heavy():
    code = """
import sys
from tsnets.cli import main
for command in ([], ["forecast"], ["backtest"], ["predict"], ["fill"], ["inspect"]):
    main([*command, "--help"], standalone_mode=False)
sys.exit(", ".join({"numpy", "pandas", "torch", "lightning", "rich"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "--horizon" in result.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_with_one_word_and_no_file(sales, tmp_path):
    command = [sys.executable, "-m", "tsnets", "forecast", tmp_path / "sales.csv", "-o", tmp_path / "out.csv"]
    with subprocess.Popen(
        [*command, *QUICK.split(), "--steps", "100000"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job starts with it ignored.
    ) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("Interrupted.\n", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["sales.csv"]
