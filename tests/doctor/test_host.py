"""The host's checks, on a made-up /proc and /sys."""

import os
import sys

import pytest

from sdr_retro.doctor.host import Host
from sdr_retro.doctor.software import check_images, check_version
from sdr_retro.radio.uhd import Bindings

B210 = ("uhd:type=b200,serial=A", 2)
X310S = ("uhd:type=x300,addr0=192.168.10.2,addr1=192.168.11.2", 4)
USB = "sys/bus/usb/devices/2-1"


def route(port, subnet, gateway="0.0.0.0", mask="255.255.255.0"):
    def written(address):
        return f"{int.from_bytes(bytes(map(int, address.split('.'))), sys.byteorder):08X}"

    return f"{port}\t{written(subnet)}\t{written(gateway)}\t0001\t0\t0\t0\t{written(mask)}\t0\t0\t0"


def routes(*lines):
    return "\n".join(["Iface", route("wlan0", "0.0.0.0", "10.0.0.1", "0.0.0.0"), *lines])


TUNED = {
    "proc/loadavg": "0.00 0.00 0.00 1/100 1",
    "proc/net/route": routes(route("eth0", "192.168.10.0"), route("eth1", "192.168.11.0")),
    "proc/sys/net/core/rmem_max": 33554432,
    "proc/sys/net/core/wmem_max": 33554432,
    "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor": "performance",
    "sys/class/net/eth0/speed": 1000,
    "sys/class/net/eth0/mtu": 1500,
    "sys/class/net/eth1/speed": 10000,
    "sys/class/net/eth1/mtu": 9000,
    "sys/bus/usb/devices/usb2/idVendor": "1d6b",
    f"{USB}/idVendor": "2500",
    f"{USB}/idProduct": "0020",
    f"{USB}/manufacturer": "Ettus Research LLC",
    f"{USB}/speed": 5000,
    f"{USB}/busnum": 2,
    f"{USB}/devnum": 7,
    "dev/bus/usb/002/007": "",
}


def lay_out(root, files):
    for name, content in files.items():
        if content is not None:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{content}\n")


def complaints(root, changes, rate_hz=1e6):
    lay_out(root, TUNED | changes)
    return [f for f in Host(root).check([B210, X310S], 1, rate_hz) if f.status != "ok"]


def test_a_tuned_host_draws_no_complaint(tmp_path):
    assert complaints(tmp_path, {}) == []


@pytest.mark.parametrize(
    ("name", "content", "text", "remedy"),
    [
        ("proc/loadavg", "9000.0 1 1 1/1 1", "load of 9000", "stop other work"),
        ("sys/devices/system/cpu/cpu1/cpufreq/scaling_governor", "powersave", "powers", "cpupower"),
        ("proc/sys/net/core/wmem_max", 212992, "212992", "-w net.core.wmem_max=33554432`"),
        ("proc/net/route", routes(route("eth0", "192.168.10.0")), "11.2", "192.168.11.1/24"),
        ("sys/class/net/eth1/mtu", 1500, "eth1", "ip link set eth1 mtu 9000"),
        ("sys/class/net/eth0/speed", -1, "no link", "cable"),
        (f"{USB}/speed", 480, "USB 2", "USB 3"),
        ("dev/bus/usb/002/007", None, "may not open", "uhd-usrp.rules"),
        (f"{USB}/idProduct", "0002", "0 B2xx", "lsusb"),
    ],
)
def test_each_bad_setting_is_named_with_its_remedy(tmp_path, name, content, text, remedy):
    (finding,) = complaints(tmp_path, {name: content})
    assert text in finding.text
    assert remedy in finding.remedy


def test_a_b2xx_without_its_firmware_is_not_judged_by_its_speed(tmp_path):
    assert complaints(tmp_path, {f"{USB}/speed": 480, f"{USB}/manufacturer": "Cypress"}) == []


def test_a_port_that_cannot_carry_the_samples_is_named(tmp_path):
    (finding,) = complaints(tmp_path, {}, rate_hz=20e6)
    assert "eth0 carries 1280 of 1000 Mb/s" in finding.text  # 2 channels of 32 bits


def test_a_host_that_shows_nothing_has_no_failure(tmp_path):
    statuses = [f.status for f in Host(tmp_path).check([B210, ("uhd:type=x300,addr=a", 1)], 1, 1e6)]
    assert statuses == ["ok", "skipped", "skipped", "skipped"]


def test_images_are_sought_where_uhd_seeks_them(tmp_path, monkeypatch):
    bindings = Bindings("4.6.0.0", tmp_path / "lib/python3/uhd", "1.26")

    def status():
        (finding,) = check_images(bindings, [B210[0]])
        return finding.status

    monkeypatch.delenv("UHD_IMAGES_DIR", raising=False)
    lay_out(tmp_path, {"share/uhd/images/usrp_b200_fw.hex": "", "other/readme": ""})
    assert status() == "warning"
    lay_out(tmp_path, {"share/uhd/images/usrp_b210_fpga.bin": ""})
    assert status() == "ok"
    monkeypatch.setenv("UHD_IMAGES_DIR", str(tmp_path / "other"))
    assert status() == "warning"


@pytest.mark.parametrize(
    ("own", "on_path", "statuses"),
    [
        ("4.10.0.0", "UHD 4.10.0.0-release", ["ok"]),
        ("4.10.0.0", "UHD 4.3.0.0+ds1-5", ["ok", "warning"]),
        ("4.1.0", "UHD 4.1.0.5-3", ["warning"]),
    ],
)
def test_versions_are_compared(tmp_path, monkeypatch, own, on_path, statuses):
    lay_out(tmp_path, {"uhd_config_info": f"#!/bin/sh\necho {on_path}"})
    (tmp_path / "uhd_config_info").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert [f.status for f in check_version(Bindings(own, tmp_path, "2.0"))] == statuses
