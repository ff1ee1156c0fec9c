"""braidctl authority, and the files that it makes."""

import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from braid_lab.system import program


@pytest.fixture
def authority(tool, tmp_path):
    def call(action, *words):
        return tool("braidctl", "authority", action, tmp_path / "ca", *words)

    assert call("init").returncode == 0
    return call


@pytest.fixture
def check(tool, saved):
    def call(identity, **security):
        if identity is not None:
            security["identity_file"] = saved(identity, "identity").name
        config = {
            "node": {"id": 3},
            "security": {"key_file": "key", **security},
            "ports": [{"name": "a", "role": "mesh", "interface": "eth1"}],
            "announce": ["192.0.2.0/25"],
        }
        return tool("braidctl", "check", saved(config))

    return call


def test_secrets_are_private_and_never_replaced(authority, tmp_path):
    key = tmp_path / "ca" / "authority.key"
    before = key.read_text()
    assert "already" in authority("init").stderr and key.read_text() == before
    with open(tmp_path / "identity", "w") as out:
        command = [program("braidctl"), "authority", "issue", key.parent, "--id", "3"]
        subprocess.run(command, stdout=out, check=True)
    for path in key, key.parent, tmp_path / "identity":
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    assert before.split()[-1] not in (tmp_path / "identity").read_text()


def test_no_serial_is_given_twice_and_a_revocation_covers_all(authority):
    with ThreadPoolExecutor(6) as pool:
        issued = list(pool.map(lambda _: authority("issue", "--id", 3).stdout, range(6)))
    assert sorted(text.split("serial ")[1][0] for text in issued) == list("123456")
    assert "up to serial 6" in authority("revoke", "--id", 3).stdout
    assert "serial 7" in authority("issue", "--id", 3).stdout


@pytest.mark.parametrize(
    "words, cause",
    [
        (["issue"], "usage"),
        (["sign", "--id", 3], "usage"),
        (["issue", "--id", 65535], "from 1 to 65534"),
        (["issue", "--id", 3, "--prefix", "192.0.2.1/24"], "did you mean 192.0.2.0/24"),
        (["issue", "--id", 3, "--prefix", "lan"], '"lan"'),
        (["issue", "--id", 3, *[f"--prefix=2001:db8::{n}" for n in range(64)]], "do not fit"),
        (["revoke", "--id", 4], "no identity for node 4"),
    ],
)
def test_mistakes_are_named_and_print_nothing(authority, words, cause):
    done = authority(*words)
    assert done.returncode != 0 and cause in done.stderr and done.stdout == ""


def test_check_reads_an_identity_however_it_was_saved(authority, check):
    text = authority("issue", "--id", 3, "--prefix", "192.0.2.0/24").stdout
    for variant in text, text.strip(), text.replace("\n", "\r\n").encode("utf-16"):
        done = check(variant, identities="require")
        assert done.returncode == 0 and "does not cover" not in done.stderr
    assert "does not cover 192.0.2.0/25" in check(authority("issue", "--id", 3).stdout).stderr


def test_check_names_what_is_wrong_with_an_identity_and_quotes_no_secret(authority, check):
    text, other = (authority("issue", "--id", node).stdout for node in (3, 4))
    secret = text.split()[-1]
    for wrong, cause in [
        (None, "needs security.identity_file"),
        ("", "is empty"),
        (secret, "is not an identity"),
        (other, "is for node 4"),
        (authority("revoke", "--id", 3).stdout, "is a revocation"),
        (text.replace("identity 1", "identity 2"), "version"),
        (text[:-5], "line 5"),
        (text[: text.index("secret")], "cut short"),
        (text + other, "goes on"),
        (text.replace(secret, other.split()[-1]), "not the certificate's"),
        (other.replace("credential 010004", "credential 010003"), "did not sign"),
    ]:
        done = check(wrong, identities="require")
        assert done.returncode == 1 and cause in done.stderr and secret[:16] not in done.stderr
