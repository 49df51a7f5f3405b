"""A stock aircraft, for which `check --fix` has not been run."""

from tests.ports import free_port, simulated, skymule
from tests.sites import cluster, low_site, uav, write_site


def test_run_before_its_question_and_check_both_name_the_command_to_type(tmp_path):
    built = low_site([cluster("a", 0, 50)], [uav(link=f"tcp:127.0.0.1:{free_port()}")])
    site_file = write_site(tmp_path / "my site.toml", built)
    with simulated(site_file, "--stock"):
        checked = skymule("check", site_file.name, cwd=tmp_path).stdout
        warning, _ = skymule("run", site_file.name, cwd=tmp_path).stderr.split("Arm and fly this?")
    assert "uav1 will not launch as it is" in warning
    assert all("skymule check 'my site.toml' --fix" in said for said in (checked, warning))
