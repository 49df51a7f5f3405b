"""skymule, with a simulation that keeps real time from just after a launch until a recall.

At its full speed the way out is over in seconds, and a slow browser sees none of it.
"""

import asyncio

from skymule.cli.main import main
from skymule.cli.progress import Progress

CLIMB_S, SPEEDUP = 15, 20
tell, slowing = Progress.tell, []


def tell_and_pace(progress, event):
    tell(progress, event)
    if "launched for" in event.text:
        loop = asyncio.get_running_loop()
        slowing.append(loop.call_later(CLIMB_S, loop.set_pace, 1))
    elif "From the console: recall" in event.text:
        slowing.pop().cancel()
        asyncio.get_running_loop().set_pace(SPEEDUP)


if __name__ == "__main__":
    Progress.tell = tell_and_pace
    main()
