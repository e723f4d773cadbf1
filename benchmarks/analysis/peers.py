"""Completed tables from smcfcs and mice. peers.R has their settings."""

from pathlib import Path

from benchmarks.analysis.designs import Study
from benchmarks.whole_tables.peers import Tables, by_script

PEERS = ("smcfcs", "mice")


def completed_by(peer: str, study: Study, frames: Tables, m: int) -> tuple[list[Tables], float]:
    job = ";".join([peer, study.family, study.formula.replace("**", "^")])
    return by_script(Path(__file__).with_name("peers.R"), frames, m, job)
