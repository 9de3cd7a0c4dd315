"""``streamecg bridge``: publishes a device as a raw LSL stream."""

import threading
from contextlib import suppress

import click

from streamecg.cli import options
from streamecg.io.devices import device_forms, make_device


@click.command("bridge", epilog=f"DEVICE is one of {device_forms()}.")
@click.argument("device")
@click.option(
    "--name",
    metavar="NAME",
    callback=options.plain_name,
    help="The name of the stream. Default: the device's name.",
)
@options.device_rate
@click.option(
    "--duration",
    type=options.Number(0, 1e6, min_open=True),
    metavar="S",
    help="Stop this many seconds after the device connects.",
)
@options.local
def command(device: str, name: str | None, fs: float | None, duration: float | None) -> None:
    """Publish a device as a raw LSL stream."""
    with suppress(KeyboardInterrupt):
        from streamecg.cli.stopping import stop_on_signals
        from streamecg.io.devices.base import DeviceContext
        from streamecg.io.lsl.library import pylsl
        from streamecg.live.bridge import Bridge

        context = DeviceContext(
            pylsl().local_clock, lambda text: click.echo(text, err=True), threading.Event(), fs
        )

        def start_timer(_: object) -> None:
            if duration:
                timer = threading.Timer(duration, context.stopping.set)
                timer.daemon = True
                timer.start()

        bridge = Bridge(make_device(device, context), name, start_timer)
        stop_on_signals(context.stopping)
        bridge.run()
