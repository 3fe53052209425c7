"""Measures stillcached beside memcached, Valkey and a null server, and prints Markdown tables.

docs/performance.md explains the method and the rows.
"""

from __future__ import annotations

import argparse
import dataclasses
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import disk_large_pool
import disk_rows
import durability
import replication_rows
import tables
import tier_rows
from measure import Bench
from references import NULL_SERVER, VALKEY, NullServer, Valkey
from replication_servers import ReplicationBench
from servers import BenchError, Contender
from tier_servers import TierBench
from workloads import (DENSITIES, DISK_NAMES, LARGE_POOL_NAMES, NAMES, REPLICATION_NAMES, RESTARTS,
                       SHAPES, TIER_NAMES, WORKLOADS)

MEDIA = ("tmpfs", "disk", "pmem")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, metavar="DIRECTORY",
                        help="where stillcached, stillcache and null_server are; ./dev sets this")
    parser.add_argument("--workloads", nargs="+", choices=NAMES, default=NAMES, metavar="NAME",
                        help=f"the rows to run (default: all): {', '.join(NAMES)}")
    parser.add_argument("--pairs", type=int, default=5,
                        help="runs of each server for each row (default: %(default)s)")
    parser.add_argument("--seconds", type=float, default=1.5,
                        help="length of a timed run (default: %(default)s)")
    parser.add_argument("--index", nargs="+", default=[None], metavar="ENGINE",
                        help="index engines, a column each (default: the server's own)")
    parser.add_argument("--media", nargs="+", choices=MEDIA, default=["tmpfs"],
                        help="where the pool lies, a column each; pmem is tmpfs with "
                        "PMEM_IS_PMEM_FORCE=1 (default: tmpfs)")
    parser.add_argument("--tmpfs-directory", type=Path, default="/dev/shm", metavar="DIRECTORY",
                        help="for pools on tmpfs (default: %(default)s)")
    parser.add_argument("--disk-directory", type=Path, default="/var/tmp", metavar="DIRECTORY",
                        help="for pools on a disk, and tiers (default: %(default)s)")
    parser.add_argument("--large-pool-gib", type=float, default=4, metavar="GIB",
                        help=f"size of the pool for {', '.join(LARGE_POOL_NAMES)} "
                        "(default: %(default)s)")
    parser.add_argument("--large-tier-gib", type=float, default=20, metavar="GIB",
                        help="what the larger tier of tier_restart holds; its pool on tmpfs takes "
                        "a sixteenth of that (default: %(default)s)")
    parser.add_argument("--memcached", metavar="PROGRAM",
                        default=Path(__file__).parents[1] / "support/memcached",
                        help="the peer (default: Debian 13's, which ./dev unpacks)")
    parser.add_argument("--valkey", metavar="PROGRAM",
                        default=Path(__file__).parents[1] / "support/valkey",
                        help="the second peer (default: Debian 13's, which ./dev unpacks)")
    parser.add_argument("--without", nargs="+", choices=("null", "valkey"), default=[],
                        help="leave out the null server or Valkey; --baseline leaves out both")
    parser.add_argument("--baseline", type=Path, metavar="PROGRAM",
                        help="another build of stillcached, as the peer in place of memcached")
    parser.add_argument("--chart-data", type=Path, metavar="FILE",
                        help="also write the main ratios here, for ratios.gnuplot")
    parser.add_argument("--smoke", action="store_true",
                        help="run each row once at a tiny scale; the figures mean nothing")
    arguments = parser.parse_args()
    if arguments.smoke:
        arguments.pairs, arguments.seconds = 1, 0.04
    if arguments.pairs < 1 or not 0.01 <= arguments.seconds <= 3600:
        parser.error("--pairs is at least 1, and --seconds from 0.01 to 3600")
    if not 0.25 <= arguments.large_pool_gib <= 15 * 1024:
        parser.error("--large-pool-gib is from 0.25 to 15360")
    arguments.large_pool_megabytes = 48 if arguments.smoke else int(arguments.large_pool_gib * 1024)
    if not 0.25 <= arguments.large_tier_gib <= 4096:
        parser.error("--large-tier-gib is from 0.25 to 4096")
    arguments.large_tier_megabytes = 8 if arguments.smoke else int(arguments.large_tier_gib * 1024)
    if arguments.baseline:
        arguments.without = ["null", "valkey"]
    # A column is known by its name, so one that is asked for twice runs once.
    arguments.index = list(dict.fromkeys(arguments.index))
    arguments.media = list(dict.fromkeys(arguments.media))
    return arguments


def output_of(*command: str | Path) -> str:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise BenchError(f"{command[0]} failed: {result.stderr.strip()}")
    return result.stdout.strip()


def find_program(name: str | Path, advice: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise BenchError(f"cannot find {name}; {advice}")
    return str(path)


def pool_parent(arguments: argparse.Namespace, medium: str) -> Path:
    on_disk = medium == "disk"
    directory: Path = arguments.disk_directory if on_disk else arguments.tmpfs_directory
    file_system = output_of("stat", "--file-system", "--format=%T", directory)
    if (file_system == "tmpfs") == on_disk and not arguments.smoke:
        flag = "--disk-directory" if on_disk else "--tmpfs-directory"
        raise BenchError(f"{directory} is on {file_system}; choose another {flag}")
    return directory


def environment_for(medium: str) -> dict[str, str]:
    return {"PMEM_IS_PMEM_FORCE": "1"} if medium == "pmem" else {}


def choose_peer(arguments: argparse.Namespace, core: int) -> Contender:
    if arguments.baseline:
        program = find_program(arguments.baseline, "--baseline takes the path of a stillcached")
        medium = arguments.media[0]
        return Contender("the baseline", (program,), core, environment=environment_for(medium),
                         pool_parent=pool_parent(arguments, medium))
    memcached = find_program(arguments.memcached, "install it, or name it with --memcached")
    # On one core, memcached now and then refuses a set because its eviction has fallen behind.
    return Contender("memcached", (memcached,), core, presize_options={"-o": "hashpower=23"},
                     generator_flags=("--allow-full",))


def list_contenders(arguments: argparse.Namespace, core: int) -> list[Contender]:
    contenders = [choose_peer(arguments, core)]
    stillcached = find_program(arguments.bin / "stillcached", "run ./dev build")
    for index in arguments.index:
        for medium in arguments.media:
            contenders.append(Contender(
                name=f"{index or 'stillcached'} on {medium}",
                command=(stillcached, "--index", index) if index else (stillcached,),
                core=core,
                pool_parent=pool_parent(arguments, medium),
                environment=environment_for(medium)))
    return contenders


def list_references(arguments: argparse.Namespace, core: int) -> list[Contender]:
    references: list[Contender] = []
    if "null" not in arguments.without:
        program = find_program(arguments.bin / "null_server", "./dev bench builds it")
        references.append(NullServer(NULL_SERVER, (program,), core))
    if "valkey" not in arguments.without:
        program = find_program(arguments.valkey, "name it with --valkey, or use --without valkey")
        references.append(Valkey(VALKEY, (program,), core,
                                 generator_flags=("--resp", "--allow-full")))
    return references


def measure(bench: Bench, contenders: list[Contender], references: list[Contender],
            arguments: argparse.Namespace, cores: set[int], report: tables.Report) -> None:
    names = arguments.workloads
    start = time.monotonic()

    def is_chosen(name: str) -> bool:
        if name in names:
            print(f"[{time.monotonic() - start:4.0f} s] {name}", file=sys.stderr)
        return name in names

    for workload in *WORKLOADS, *SHAPES:
        if is_chosen(workload.name):
            servers = [server for server in (*contenders, *references) if server.runs(workload)]
            runs = bench.workload(workload, servers)
            report.add_workload(workload, dict(zip((server.name for server in servers), runs)))
    for density in DENSITIES:
        if is_chosen(density.name):
            report.add_density(density, [bench.bytes_per_item(density, contender)
                                         for contender in contenders])
    for restart in RESTARTS:
        if is_chosen(restart.name):
            report.add_restart(restart, [bench.restart_seconds(restart, contender)
                                         for contender in contenders[1:]])

    def on_disk() -> Contender:
        return dataclasses.replace(contenders[1], name="stillcached on a disk",
                                   pool_parent=pool_parent(arguments, "disk"), environment={})

    if is_chosen("rebuild"):
        rates = durability.rebuilt_items_per_second(bench, contenders[1])
        report.add_cost("`rebuild`: items a second", "≥ 3 million",
                        [rate / 1e6 for rate in rates], " million")
    if is_chosen("always"):
        report.add_cost("`always`: synced sets, to Redis", "≥ 1x",
                        durability.synced_sets_to_redis(bench, on_disk()), "x")
    if is_chosen("disk_writes"):
        report.add_cost("`disk_writes`: bytes written, to those stored", "",
                        durability.disk_bytes_per_stored_byte(bench, on_disk()), "x")
    if set(names) & {*DISK_NAMES, *LARGE_POOL_NAMES}:
        disk_rows.measure(bench, on_disk(), contenders[0], arguments.large_pool_megabytes, cores,
                          is_chosen, report)
    if set(names) & set(TIER_NAMES):
        ours = dataclasses.replace(contenders[1], name="stillcached",
                                   pool_parent=pool_parent(arguments, "tmpfs"), environment={})
        # A baseline may be too old to have a tier. In a smoke run's few megabytes, extstore
        # evicts most values at any pace.
        extstore = (None if arguments.baseline or arguments.smoke
                    else dataclasses.replace(contenders[0], name="extstore"))
        tier_rows.measure(TierBench(bench, ours, extstore, pool_parent(arguments, "disk")),
                          arguments.large_tier_megabytes, is_chosen, report)
    if set(names) & set(REPLICATION_NAMES):
        replication_rows.measure(ReplicationBench(bench, contenders[1], generator_core=min(cores)),
                                 is_chosen, report)


def compare(arguments: argparse.Namespace) -> None:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2 and not arguments.smoke:
        raise BenchError("the server and the load generator need a core each, and there is one")
    if set(arguments.workloads) & set(LARGE_POOL_NAMES) and not arguments.smoke:
        disk_large_pool.check_room(pool_parent(arguments, "disk"), arguments.large_pool_megabytes)
    if set(arguments.workloads) & set(TIER_NAMES) and not arguments.smoke:
        tier_rows.check_room(pool_parent(arguments, "disk"), arguments.workloads,
                             arguments.large_tier_megabytes)
    if "tier_cold4k" in arguments.workloads:
        find_program("fio", "install it")
    contenders = list_contenders(arguments, core=cores[-1])
    references = list_references(arguments, core=cores[-1])
    generator = Path(find_program(arguments.bin / "stillcache", "run ./dev build"))
    # The load generator inherits this.
    os.sched_setaffinity(0, {cores[0]})

    versions = [output_of(contender.command[0], "-V") for contender in contenders[:2]]
    for reference in references:
        if isinstance(reference, Valkey):
            words = output_of(reference.command[0], "--version").partition("v=")[2].split()
            versions[0] += f" and {' '.join([VALKEY, *words[:1]])}"
    print(f"{versions[1]} against {versions[0]} on {tables.machine()}.")
    print("A smoke run: the figures mean nothing.\n" if arguments.smoke else
          f"Medians of {arguments.pairs} pairs, with their range; "
          f"timed runs last {arguments.seconds:g} s.\n", flush=True)
    has_baseline = arguments.baseline is not None
    report = tables.Report(contenders, shows_targets=not has_baseline)
    bench = Bench(generator, arguments.pairs, arguments.seconds, arguments.smoke,
                  compares_builds=has_baseline)
    try:
        measure(bench, contenders, references, arguments, set(cores), report)
    finally:
        # The rows that were finished took minutes, so a failure does not discard them.
        print(report.markdown(), end="", flush=True)
    if arguments.chart_data:
        arguments.chart_data.write_text(report.chart_data)


def main() -> None:
    # Leaving by an exception stops the servers and removes their pools.
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        compare(parse_arguments())
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")


if __name__ == "__main__":
    main()
