"""Hosts as network namespaces on one switch. Each lasts only as long as the test's own pipe."""

import contextlib
import os
import shutil
import subprocess

import pytest

COORDINATOR_ADDRESS = "10.77.0.1"


def require_namespaces():
    if os.geteuid() != 0 or not all(map(shutil.which, ("ip", "nft", "nsenter", "unshare"))):
        pytest.skip("needs root, and: apt-get install iproute2 nftables")


class Host:
    def __init__(self, stack):
        argv = ["unshare", "-n", "sh", "-c", "ip link set lo up && echo && exec cat"]
        holder = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(holder)
        assert holder.stdout.readline() == b"\n"
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]

    def sh(self, script):
        subprocess.run([*self.prefix, "sh", "-ec", script], check=True, timeout=30)

    def drop(self, percent):
        """Lose this share of arriving packets. Their senders must find that out by themselves."""
        chance = "" if percent == 100 else f"numgen random mod 100 < {percent}"
        chain = f"chain input {{ type filter hook input priority 0; iifname eth0 {chance} drop; }}"
        self.sh(f"nft 'flush ruleset; table ip loss {{ {chain}; }}'")


@contextlib.contextmanager
def hosts(count):
    """The first has COORDINATOR_ADDRESS."""
    with contextlib.ExitStack() as stack:
        switch = Host(stack)
        switch.sh("ip link add switch type bridge; ip link set switch up")
        made = [Host(stack) for _ in range(count)]
        for number, host in enumerate(made, 1):
            switch.sh(
                f"ip link add port{number} type veth peer name eth0 netns {host.pid};"
                f"ip link set port{number} master switch up"
            )
            host.sh(f"ip address add 10.77.0.{number}/24 dev eth0; ip link set eth0 up")
        yield made
