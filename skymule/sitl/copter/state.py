"""What the parts of the firmware all read and write."""

from skymule.mavlink.items import Item, ListType
from skymule.site.geodesy import Map
from skymule.sitl.copter.body import Body
from skymule.sitl.copter.terrain_data import TerrainData


class State:
    def __init__(self, body: Body, flat: Map, parameters: dict[str, float]) -> None:
        self.body, self.flat, self.parameters = body, flat, parameters
        self.lists: dict[ListType, list[Item]] = {kind: [] for kind in ListType}
        self.home = body.point
        self.terrain = TerrainData(parameters)
        self.switch_off()

    def believed_ground_m(self) -> float:
        """By its terrain data, shifted to fit where it was armed. With none, home's height."""
        here_m, home_m = (
            self.terrain.height_m(*map(float, self.flat.to_degrees(point[:2])))
            for point in (self.body.point, self.home)
        )
        return self.home[2] + (0 if here_m is None or home_m is None else here_m - home_m)

    def switch_off(self) -> None:
        """The motors, relays and servos are as after a boot."""
        self.armed, self.landed = False, True
        self.throttle_raised = self.motors_stopped = self.spooling = False
        self.held_lean_deg = 0.0
        """What it leant into the wind as it met the ground. It goes on asking for that."""
        self.relays, self.servo_pwm = 0, dict[int, int]()
