"""The gauge, against the simulated world's batteries, which it knows nothing of."""

import pytest

from skymule.energy.battery import Gauge, Health
from skymule.sitl.world.battery import Battery
from skymule.sitl.world.day import Hardware
from tests.sites import cluster, site, uav


class Bench:
    def __init__(self, chemistry="li-ion", health=None, celsius=10, **hardware):
        (self.uav,) = site([cluster("a", 0, 100)], [uav(battery_wh=100, chemistry=chemistry)]).uavs
        self.battery, self.time_s = Battery(self.uav, Hardware(**hardware), celsius), 0
        self.gauge = Gauge(self.uav, health or Health.unknown(self.uav), self.battery.volts)

    def draw(self, seconds, watts=380, *, heard=True):
        for _ in range(seconds):
            self.battery.draw(watts, 1)
            self.time_s += 1
            if heard:
                self.gauge.count(self.battery.counted_wh)
                self.gauge.read(self.time_s, self.battery.volts, self.battery.amps)
        return self

    @property
    def sag_v(self):
        return self.battery.resting_volts - self.battery.volts


@pytest.mark.parametrize("chemistry", ["lipo", "li-ion"])
@pytest.mark.parametrize("share", [0.55, 0.75, 1])
@pytest.mark.parametrize("celsius", [20, -20])
def test_two_thirds_of_a_discharge_show_capacity_and_resistance(chemistry, share, celsius):
    bench = Bench(chemistry, celsius=celsius, capacity_share=share).draw(round(600 * share))
    health, battery = bench.gauge.health, bench.battery
    assert health.capacity_spread < 0.12
    assert health.capacity_wh == pytest.approx(battery.capacity_wh, rel=2 * health.capacity_spread)
    assert abs(bench.gauge.left_wh - battery.left_wh) < 2 * bench.gauge.left_spread_wh
    assert health.ohms * battery.amps == pytest.approx(bench.sag_v, rel=0.15)


def test_the_sag_is_known_from_the_first_readings_under_load():
    bench = Bench("lipo", celsius=-25, capacity_share=0.7).draw(3, 470)
    assert bench.gauge.ohms * bench.battery.amps == pytest.approx(bench.sag_v, rel=0.1)
    assert bench.gauge.left_wh > 0.9 * bench.battery.left_wh


def test_charge_that_was_used_unseen_is_not_taken_for_sag():
    bench = Bench().draw(400, heard=False).draw(3)
    assert bench.gauge.ohms * bench.battery.amps < 1.6 * bench.sag_v
    assert bench.gauge.left_wh == pytest.approx(bench.battery.left_wh, rel=0.15)


@pytest.mark.parametrize("chemistry", ["lipo", "li-ion", "linear"])
@pytest.mark.parametrize("watts", [30, 380], ids=["at rest", "in flight"])
def test_a_sudden_loss_is_believed_within_seconds(chemistry, watts):
    bench = Bench(chemistry).draw(100).draw(60, watts)
    bench.battery.left_wh = 40
    assert bench.draw(6, watts).gauge.left_wh == pytest.approx(40, abs=10)


def test_a_glitch_of_the_monitor_changes_nothing():
    bench = Bench().draw(100)
    left_wh = bench.gauge.left_wh
    bench.gauge.read(101, 12.0, bench.battery.amps)
    assert bench.gauge.left_wh == left_wh
    assert bench.draw(10).gauge.left_wh == pytest.approx(left_wh - 1, abs=1)


def test_a_voltage_that_never_falls_leaves_the_count_to_decide():
    gauge = Bench().gauge
    for second in range(1, 500):
        gauge.count(second / 10)
        gauge.read(second, 25.2, 15)
    assert 50 <= gauge.left_wh <= 66


def test_short_sorties_win_back_the_trust_that_a_bad_day_took():
    health = Bench(capacity_share=0.55).draw(350).gauge.health
    assert health.capacity_wh < 62
    for _ in range(3):
        health = Bench(health=health.later(3600, None)).draw(200).gauge.health
    assert health.capacity_wh > 90


def test_cold_is_expected_to_add_sag_and_take_capacity_and_hours_add_doubt():
    health = Health(100, 0.05, 0.05, 0.1, celsius=15)
    cold, same, later = health.later(0, -15), health.later(0, 15), health.later(86400, None)
    assert (cold.capacity_wh < 95, cold.ohms > 0.07, cold.ohms_spread > 0.2) == (True,) * 3
    assert (same.capacity_wh, same.ohms, same.ohms_spread) == (100, 0.05, 0.1)
    assert (later.ohms, later.ohms_spread > 0.25) == (0.05, True)
    assert cold.later(0, 15).ohms == pytest.approx(0.05)
