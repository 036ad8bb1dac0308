import subprocess
import sys
from pathlib import Path

import pytest

from tests.config.sites import write_site
from vvcd.config.site_file import find_state_dir, read_site_file
from vvcd.errors import InputError

SECURE = """[opcua]
endpoint = "opc.tcp://scada.example:4840/ua"
security = "Aes256Sha256RsaPss"
certificate = "pki/client.pem"
private_key = 'pki\\client.key'
trust_store = "/srv/trusted"
username = "vvcd"
password_credential = "opcua-password"
"""


def test_the_defaults_are_those_of_the_public_interface(tmp_path):
    site = read_site_file(write_site(tmp_path))
    control, connection = site.settings.control, site.connection
    assert (control.mode, control.period_s, control.objective) == ("advisory", 30, "loss")
    assert site.listen == ("127.0.0.1", 8750)
    assert site.state_dir == tmp_path / "state"
    assert (connection.security, connection.timeout_s) == ("none", 10)
    assert site.warnings == ()


def test_paths_are_relative_to_the_file_and_need_not_exist(tmp_path, monkeypatch):
    write_site(tmp_path, SECURE)
    monkeypatch.chdir(tmp_path.parent)
    connection = read_site_file(Path(tmp_path.name, "site.toml")).connection
    assert connection.certificate == tmp_path / "pki" / "client.pem"
    assert connection.private_key == tmp_path / "pki" / "client.key"
    assert connection.trust_store == Path("/srv/trusted")


def test_a_folder_stands_for_its_site_file(tmp_path):
    write_site(tmp_path)
    assert read_site_file(tmp_path).name == tmp_path.name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_as_notepad_saves_it(tmp_path, encoding):
    path = write_site(tmp_path, "# Umspannwerk Süd\n[control]\nperiod_s = 2.5\n")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    site = read_site_file(path)
    assert (site.settings.control.period_s, site.warnings) == (2.5, ())


def test_a_value_that_depends_on_the_code_page_is_pointed_out(tmp_path):
    path = write_site(tmp_path, top='state_dir = "Süd"')
    path.write_bytes(path.read_text().encode("cp1252"))
    site = read_site_file(path)
    assert site.state_dir.name == "Süd"
    assert site.warnings[0].startswith('site.toml, line 3: the file is not UTF-8, so "Süd"')


@pytest.mark.parametrize("host", ["localhost", "127.0.0.2", "[::1]"])
def test_loopback_needs_no_security(tmp_path, host):
    site = read_site_file(write_site(tmp_path, f'[opcua]\nendpoint = "opc.tcp://{host}:4840"'))
    assert not site.connection.encrypted


@pytest.mark.parametrize("host", ["0.0.0.0", "localhost.example", "127.0.0.1.example", "10.0.0.1"])
def test_other_hosts_do(tmp_path, host):
    with pytest.raises(InputError, match="must be spelt out"):
        read_site_file(write_site(tmp_path, f'[opcua]\nendpoint = "opc.tcp://{host}:4840"'))


def test_certificates_without_a_policy_are_pointed_out(tmp_path):
    site = read_site_file(write_site(tmp_path, SECURE.replace("Aes256Sha256RsaPss", "none")))
    assert "password may cross the network unprotected" in site.warnings[0]
    assert "the connection is not encrypted" in site.warnings[1]


@pytest.mark.parametrize(("text", "address"), [("off", None), ("[::1]:0", ("::1", 0))])
def test_listen(tmp_path, text, address):
    assert read_site_file(write_site(tmp_path, f'[http]\nlisten = "{text}"')).listen == address


def test_the_state_folder_is_the_files_then_systemds(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/a:/var/lib/b")
    assert find_state_dir(write_site(tmp_path)) == Path("/var/lib/a")
    assert find_state_dir(write_site(tmp_path, top='state_dir = "own"')) == tmp_path / "own"


def test_an_operators_shell_finds_the_state_of_a_service(tmp_path, monkeypatch):
    monkeypatch.setattr("vvcd.config.site_file._SERVICE_SITES", tmp_path.parent)
    assert find_state_dir(write_site(tmp_path)) == Path("/var/lib/vvcd", tmp_path.name)


@pytest.mark.parametrize("edit", ["[taps]\ndwel = 1", '[taps\nstate_dir = "'])
def test_the_state_folder_is_found_in_a_half_edited_file(tmp_path, edit):
    assert find_state_dir(write_site(tmp_path, edit, top='state_dir = "own"')) == tmp_path / "own"


def test_a_model_is_not_taken_for_a_site(tmp_path):
    with pytest.raises(InputError, match="is a network model, not a site; `vvcd init"):
        read_site_file(tmp_path / "feeder.dss")


def test_the_line_of_a_key_in_an_inline_table_or_a_dotted_key(tmp_path):
    top = 'taps = { dwell_s = -1 }\n"control" . period_s = 0\n'
    with pytest.raises(InputError) as refusal:
        read_site_file(write_site(tmp_path, top=top))
    assert [problem.place for problem in refusal.value.problems] == ["line 3", "line 4"]


def test_no_numerical_library_is_imported(tmp_path):
    script = (
        "import pathlib, sys, vvcd.cli.main, vvcd.config.site_file as file;"
        "file.read_site_file(pathlib.Path(sys.argv[1])).connection;"
        "print(*{'numpy', 'scipy', 'pandas'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, write_site(tmp_path)]
    assert subprocess.run(line, capture_output=True, text=True, check=True).stdout == "\n"
