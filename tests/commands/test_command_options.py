"""Each flag of `gpu-radon demultiple` does what its option does in Python."""

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, listing, read_all

import gpu_radon as gr
from gpu_radon.synthetic import decibels

SAME = 60  # dB: only rounding differs
DIFFERENT = 45  # dB: far enough below SAME that no output can pass for both

FLAGS = {
    "--band 5:30": {"band": (5, 30)},
    "--gain 2": {"gain": 2},
    "--stretch 0.1": {"stretch": 0.1},
    "--parameters 1300:2400:100": {"parameters": np.arange(1300, 2401, 100)},
    "--start 1.1": {"start": 1.1},
    "--mute-percent 80:85": {"mute": gr.VelocityMute(80, 85)},
}


@pytest.mark.parametrize("flag", FLAGS)
def test_options_reach_the_engine(line, flag):
    cli(*DEMULTIPLE, "--only", "3:3", *flag.split())
    output, g = read_all("out.sgy")[0].data, line[2]
    picks = gr.read_velocity("v.csv").functions[2]  # as rounded in the file
    with_option = gr.demultiple(g.data, g.t, g.offsets, picks, **FLAGS[flag]).primaries
    without = gr.demultiple(g.data, g.t, g.offsets, picks).primaries
    assert decibels(with_option, output) > SAME
    assert decibels(without, output) < DIFFERENT


def test_the_help_starts_with_five_flags_leaves_none_ungrouped_and_ends_with_examples():
    sections = cli("demultiple", "--help").split("\n\n")
    first = next(section for section in sections if section.startswith("Start here"))
    flags = [line.split()[0] for line in first.splitlines() if line.startswith("  --")]
    assert flags == ["--qc", "--velocity", "--srme,", "--kind", "--only"] and "--predict" in first
    assert sections[-2].count("  -") == 1 and "--help" in sections[-2]
    assert sections[-1].strip().startswith("Examples")


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--srme --srme-balance 1.5", 1, "the SRME balance is a share from 0 to 1, not 1.5"),
        ("--srme --srme-balance -0.1", 1, "the SRME balance is a share from 0 to 1, not -0.1"),
        ("--srme --srme-balance nan", 1, "srme_balance"),
        ("--srme --srme-balance half", 2, "'half' is not a valid float"),
        ("--srme-balance 0", 1, "srme_balance needs --srme"),
        ("--srme --match-window 0.5", 2, "'0.5' is not of the form SECONDS:OFFSET"),
        ("--srme --match-window 0:800", 1, "the matching window must be positive"),
        ("--srme --match-window 0.5:-800", 1, "the matching window must be positive"),
        ("--match-window 0.5:800", 1, "match_window needs --srme"),
    ],
)
def test_a_bad_srme_balance_or_match_window_is_refused_with_its_cause(line, flags, status, cause):
    before = listing()
    assert cause in cli(*DEMULTIPLE, *flags.split(), status=status)
    assert listing() == before
